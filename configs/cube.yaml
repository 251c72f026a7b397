# A rubber cube held on five sides. The middle of its top is dragged along x by a tenth of its side.
grid: {cells: [64, 64, 64]}
material: {young: 1e6, nu: 0.4999}
boundary:
  top: ["0.1 * sin(pi * x)^2 * sin(pi * z)^2", 0, 0]
