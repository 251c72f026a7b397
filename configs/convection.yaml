# Stokes flow in a layer that repeats along x, with a free-slip top and bottom. A warm, light plume
# rises and turns it over. With lam = inf, mu is the viscosity and the displacement is the velocity.
grid: {cells: [256, 128], size: [2, 1]}
material: {mu: 1, lam: inf}
force: [0, "exp(-((x - 0.7)^2 + (y - 0.4)^2) / 0.12^2)"]
boundary:
  left: periodic
  right: periodic
  bottom: slip
  top: slip
probes: [[0.7, 0.4]]
