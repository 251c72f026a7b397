# One cell of a filled rubber: a sphere, a hundred times as stiff as the rubber, in a cube that
# repeats. The whole is sheared by 2%, and the rubber between the spheres takes nearly all of it.
# Units: megapascals.
parameters: {radius: 0.35}
grid: {cells: [32, 32, 32]}
material:
  map: (x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < radius^2
  phases:
    0: {young: 3, nu: 0.4999}
    1: {young: 300, nu: 0.35}
boundary: periodic
mean_strain: [[0, 0.01, 0], [0.01, 0, 0], [0, 0, 0]]
