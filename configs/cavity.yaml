# Stokes flow in a lid-driven cavity. With lam = inf, mu is the viscosity, the displacement is the
# velocity, and p is minus the pressure.
grid: {cells: [256, 256]}
material: {mu: 1, lam: inf}
boundary:
  top: [1, 0]
