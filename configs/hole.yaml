# A steel plate with a round hole, pulled with 100 MPa. Two slip sides are its planes of symmetry,
# so this is a quarter of it. At the hole's top the stress is about three times the pull.
# Units: metres and pascals.
grid: {cells: [384, 192], size: [0.1, 0.05]}
material:
  map: x^2 + y^2 < 0.01^2
  phases:
    0: {young: 210e9, nu: 0.3}
    1: void
boundary:
  left: slip
  bottom: slip
  top: free
  right: {traction: [100e6, 0]}
