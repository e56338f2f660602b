# Patterns grow from noise in a cube of a million nodes, drawn as slices and isosurfaces.
# Run: ecofem run fractional-3d (about 2 min on one core)
# Short: --set mesh.cells=10 --set time.end=2
title: Fractional patterns in three dimensions
model: ratio-dependent
mesh: {type: box, upper: [100, 100, 100], cells: [100, 100, 100]}
parameters: {a: 0.8, c: 0.3, d: 0.1, order: 1.6}
seed: 1
species:
  u:
    diffusion: {coefficient: 0.01, order: order, operator: riesz, edge: absorbing}
    initial: uniform(0, 1)
  v:
    diffusion: {coefficient: 0.6, order: order, operator: riesz, edge: absorbing}
    initial: uniform(0, 1)
time: {end: 290, tolerance: 1e-3}
output: {times: [160]}
