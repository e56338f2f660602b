# As rain fails, even vegetation breaks into patches, which outlast it (Klausmeier's model on flat ground).
# Run: ecofem steady dryland (about 10 s on one core)
# Short: --set mesh.cells=12 --set steady.branches=0
title: Vegetation in a drying land
mesh: {type: interval, upper: 12, cells: 80}
parameters: {rain: 2.2, loss: 0.45}
species:
  water: {diffusion: 50, reaction: rain - water - water*plants^2, initial: 0.2}
  plants: {diffusion: 1, reaction: water*plants^2 - loss*plants, initial: 4}
time: {end: 500}
steady: {parameter: rain, range: [2.2, 0.2], branches: 1}
