# One species uses up another, and nonstandard is exact at any step (Diele and Marangi, section 5.3).
# Run: ecofem run mass-action (about 5 s on one core)
# Short: --set time.end=2
title: Mass action
model: mass-action
mesh: {type: point}
parameters: {q: 2}
species:
  u: {initial: 0.9}
  v: {initial: 0.05}
time: {scheme: nonstandard, step: 0.5, end: 10}
