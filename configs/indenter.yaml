# A rubber block, 20 mm by 10 mm, bonded into a rigid channel. A rounded indenter presses 1 mm
# into its top, and the rubber bulges on either side by as much as the indenter displaces.
# Units: metres and pascals.
grid: {cells: [256, 128], size: [0.02, 0.01], origin: [-0.01, 0]}
material: {young: 2e6, nu: 0.4999}
boundary:
  top: [0, "-0.001 * (1 - (x / 0.002)^2) * exp(-(x / 0.002)^2 / 2)"]
