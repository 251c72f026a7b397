# Rubber (grey in the image) with grains of resin (black) and pores (white), squeezed by 1% between
# two plates. The image sets the cells. Units: metres and pascals.
grid: {size: [0.002, 0.001]}
material:
  map: composite.png
  phases:
    128: {young: 2e6, nu: 0.4999}
    0: {young: 2e8, nu: 0.35}
    255: void
boundary:
  left: periodic
  right: periodic
  top: [0, -1e-5]
