grid: {cells: [10, 6], size: [2, 1]}
material:
  map: (x > 1.2) + 2 * (abs(x - 0.6) < 0.2) * (abs(y - 0.5) < 0.2)
  phases:
    0: {young: 1e6, nu: 0.5}
    1: {young: 2e7, nu: 0.25}
    2: void
boundary:
  left: periodic
  right: periodic
  top: {traction: [100, -1000]}
