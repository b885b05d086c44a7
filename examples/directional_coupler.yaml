# The scattering matrix of a coupler from its layout, as in elixir_directional_coupler.py.
# It needs the extras `layout` and `mesh`. Lengths are in µm.
layout: {path: coupler.gds, cell: long}

equations:
  name: maxwell_te
  epsilon:
    background: 1.444^2
    shapes:
      - {layer: 1, value: 2.85^2} # the effective index of a 220 nm film of silicon
operator: {name: lobatto, degree: 7}
mesh:
  name: fitted
  lower: [-13.5, -3]
  upper: [13.5, 3]
  size: 2
  frame: {x_neg: 2.2, x_pos: 2.2, y_neg: 0.8, y_pos: 0.8}
boundary_conditions: {name: pml, thickness: 0.8}

s_parameters:
  ports:
    - {lower: [-12, 0], upper: [-12, 2.2], direction: +x}
    - {lower: [-12, -2.2], upper: [-12, 0], direction: +x}
    - {lower: [12, 0], upper: [12, 2.2], direction: -x}
    - {lower: [12, -2.2], upper: [12, 0], direction: -x}
  frequencies: {from: 1/1.6, to: 1/1.5, count: 51}
  touchstone: coupler.s4p
  unit: um

output_directory: out/directional_coupler
plots:
  - {source: setup, output: setup.png}
  - {source: s_parameters, output: s.png}
