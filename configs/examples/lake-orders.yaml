# The orders of imsp1 and imsp2 in the lake (Diele, Garvie and Trenchea, section 8.2).
# Run: ecofem converge lake-orders (about 1 min on one core)
# Short: --set mesh.size=80 --set time.end=1 --set 'convergence.values=[1/2, 1/4]' --set convergence.reference.step=1/32
title: Orders in the lake
model: rosenzweig-macarthur
mesh: {type: lake, size: 28}
species:
  u:
    diffusion: 1
    initial: 6/35 - 2e-7*(x - 0.1*y - 225)*(x - 0.1*y - 675)
  v:
    diffusion: 1
    initial: 116/245 - 3e-5*(x - 450) - 1.2e-4*(y - 150)
time: {scheme: imsp2, step: 1/8, end: 50}
convergence:
  vary: step
  values: [1/2, 1/4, 1/8, 1/16, 1/32, 1/64]
  schemes: [imsp1, imsp2]
  reference: {scheme: imsp2, step: 1/1024}
