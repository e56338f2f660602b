# Three species beat each other in a cycle, and hirota keeps the product of their densities.
# Run: ecofem run rock-paper-scissors (about 5 s on one core)
# Short: --set time.end=5
title: Rock, paper and scissors
model: rock-paper-scissors
mesh: {type: point}
species:
  u: {initial: 0.6}
  z: {initial: 0.3}
  v: {initial: 0.1}
invariants:
  product: u*z*v
time: {scheme: hirota, step: 0.05, end: 60}
