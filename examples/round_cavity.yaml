# The resonances of a round metal cavity with a dielectric rod, on a mesh that follows both circles.
constants:
  index: 2.5
  rod: 0.4

equations:
  name: maxwell_tm
  epsilon:
    - {name: cylinder, center: [0, 0], radius: rod, value: index^2}
operator: {name: lobatto, degree: 6}
mesh:
  name: fitted
  lower: [-1.25, -1.25]
  upper: [1.25, 1.25]
  size: 0.7
  exclude:
    - {name: outside, shape: {name: cylinder, center: [0, 0], radius: 1}}
boundary_conditions: pec

eigenmodes: {count: 5}

output_directory: out/round_cavity
plots:
  - {source: setup, output: setup.png}
  - {mode: 3, field: Ez, mesh: true, output: Ez.png}
