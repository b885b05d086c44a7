# The TM bands of a square lattice of dielectric rods, with the gap between the first two.
equations:
  name: maxwell_tm
  epsilon:
    - {name: cylinder, center: [0, 0], radius: 0.2, value: 8.9}
operator: {name: lobatto, degree: 6}
mesh: {name: fitted, lower: [-0.5, -0.5], upper: [0.5, 0.5], size: 0.6, periodic: true}

bands: {wavevectors: GXMG, count: 4, steps: 8}

output_directory: out/rod_crystal
plots:
  - {source: bands, output: bands.png}
