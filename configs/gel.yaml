# A soft gel in a closed box. It is denser to the right, so gravity turns it.
# Units: metres, pascals and newtons a cubic metre.
grid: {cells: [256, 128], size: [2, 1]}
material: {young: 1e6, nu: 0.4999}
force: [0, "-9810 * (1 + x)"]
