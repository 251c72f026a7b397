# A rubber pad, 80 mm by 20 mm, bonded between two plates and squeezed by 0.2 mm. It can only bulge
# at its sides, so it is far stiffer than its Young's modulus suggests: see the force on the top.
# Units: metres and pascals. Forces are for a metre of depth.
grid: {cells: [512, 128], size: [0.08, 0.02]}
material: {young: 3e6, nu: 0.4999}
boundary:
  left: free
  right: free
  bottom: fixed
  top: [0, -0.0002]
probes: [[0.08, 0.01]]
