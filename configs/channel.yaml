# Stokes flow that enters a channel as a nearly flat profile and leaves as a parabola of the same
# flux. The cells are refined toward the walls, where the profile is steep.
grid: {cells: [128, 64], size: [3, 1], origin: [0, -0.5], ratio: [3, 10]}
material: {mu: 1, lam: inf}
boundary:
  left: ["17 / 16 * (1 - (2 * y)^16)", 0]
  right: ["3 / 2 * (1 - (2 * y)^2)", 0]
