# yaml-language-server: $schema=schema.json
#
# The shear modulus of a filled rubber against its filler's share, between the Hashin-Shtrikman
# bounds. Past a radius of 0.5, which is a share of 0.52, the spheres touch and carry the load.
title: A filled rubber

experiments:
  - name: rubber
    title: Rubber with ν = 0.4999, filled with a cubic array of stiff spheres
    kind: stiffness
    problem: filler.yaml
    parameters: {radius: [0.15, 0.25, 0.32, 0.38, 0.43, 0.47, 0.51, 0.55, 0.6]}
    table: {values: [share_1, shear_lower, shear, shear_upper, G12, E1, cycles]}
    plot:
      x: share_1
      values: [shear, shear_lower, shear_upper]
      names: [mean over all orientations, Hashin-Shtrikman lower, Hashin-Shtrikman upper]
      x_label: share of filler
      y_label: shear modulus, MPa
      y_scale: log
