# A polyurethane strip, 120 mm long and 20 mm thick, clamped on the left, sags under its own weight.
# Units: metres, pascals and newtons a cubic metre. Forces are for a metre of depth.
grid: {cells: [384, 64], size: [0.12, 0.02]}
material: {young: 2e7, nu: 0.49}
force: [0, "-1200 * 9.81"]
boundary:
  left: fixed
  right: free
  bottom: free
  top: free
probes: [[0.12, 0.01]]
