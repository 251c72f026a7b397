format: 1
grid: {cells: [10, 6], size: [2, 1], origin: [-1, 0], ratio: [1, 2], grading: tanh}
material: {young: 1e6, nu: 0.4999}
force: [0, "-9810 * (1 + x)"]
boundary:
  top: ["0.01 * cos(pi * x / 2)", 0]
solver: {tol: 1e-10, max_cycles: 50, start: fmg, cycle: W}
