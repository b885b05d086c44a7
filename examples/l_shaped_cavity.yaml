# The resonances of an L-shaped metal cavity, on a mesh with a hole and a graded corner.
equations: {name: maxwell_te}
operator: {name: lobatto, degree: 6}
mesh:
  lower: [-1, -1]
  upper: [1, 1]
  elements: 2
  exclude:
    - {lower: [0, -1], upper: [1, 0]}
  refine:
    - {point: [0, 0], levels: 14}
boundary_conditions: pec

eigenmodes: {count: 5}

output_directory: out/l_shaped_cavity
plots:
  - {mode: 0, field: Bz, mesh: true, output: Bz.png}
