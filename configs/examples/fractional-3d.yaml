# The same patterns in a cube of a million nodes, drawn as slices and isosurfaces.
title: Fractional patterns in three dimensions
model: ratio-dependent
mesh: {type: box, upper: [100, 100, 100], cells: [100, 100, 100]}
parameters: {a: 0.8, c: 0.3, d: 0.1, order: 1.6}
seed: 1
species:
  u:
    diffusion: {coefficient: 0.01, order: order, operator: riesz}
    initial: where(max(abs(x - 50), abs(y - 50), abs(z - 50)) < 5.01, 0.2, 0)
  v:
    diffusion: {coefficient: 0.6, order: order, operator: riesz}
    initial: normal((c - d)*(a*c - c + d)/(a*c*d), 0.01)
time: {end: 290, tolerance: 1e-3}
output: {times: [160]}
