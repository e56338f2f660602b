# A long Euler step invents an instability (Diele and Marangi, Figure 3).
# Run: ecofem stability false-turing (about 5 s on one core)
# Short: --set mesh.upper=50 --set mesh.cells=50
title: A false Turing instability
model: plankton
mesh: {type: rectangle, upper: [100, 100], cells: [100, 100], periodic: [x, y]}
parameters:
  r: 0.5
  k: 0.96
  m: 0.6
  W: 0.01
  P0: k*(r + k*(m - 1))/r
  Z0: k*P0*(1 - m)/m
seed: 1
species:
  P:
    diffusion: 0.02
    velocity: [W, 0]
    initial: P0*uniform(0.95, 1.05)
  Z:
    diffusion: 0.2
    initial: Z0*uniform(0.95, 1.05)
time: {scheme: adr-euler, step: 0.9, end: 2250}
output: {every: 150}
