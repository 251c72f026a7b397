# A rubber block, 40 mm by 20 mm, bonded to a rigid base. A roller presses on its free top with
# Hertz's pressure, 0.2 MPa at its peak over a strip 6 mm wide. The rubber is strained most
# below the surface. Units: metres and pascals.
grid: {cells: [256, 128], size: [0.04, 0.02], origin: [-0.02, 0]}
material: {young: 2e6, nu: 0.4999}
boundary:
  left: free
  right: free
  top: {traction: [0, "-2e5 * sqrt(max(1 - (x / 0.003)^2, 0))"]}
probes: [[0, 0.02]]
