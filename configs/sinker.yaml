# A block, 100 km across, sinks through the mantle. It is 100 kg/m³ denser and a thousand times as
# viscous. With lam = inf, mu is the viscosity and the displacement is the velocity.
# Units: metres, seconds and pascals.
grid: {cells: [160, 160], size: [500e3, 500e3]}
material:
  mu: where(max(abs(x - 250e3), abs(y - 350e3)) < 50e3, 1e24, 1e21)
  lam: inf
force: [0, "-981 * (max(abs(x - 250e3), abs(y - 350e3)) < 50e3)"]
boundary: slip
probes: [[250e3, 350e3]]
