# Two pools exchange matter, and nonstandard is exact at any step (Diele and Marangi, section 5.3).
# Run: ecofem run linear-exchange (about 5 s on one core)
# Short: --set time.end=1
title: A linear exchange
model: linear-exchange
mesh: {type: point}
parameters: {a: 1, b: 0.5, q: 2}
species:
  u: {initial: 0.9}
  v: {initial: 0.1}
time: {scheme: nonstandard, step: 0.25, end: 4}
