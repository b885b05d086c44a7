# A pulse of sound in two rooms with soft walls: the plugin's mesh, source and boundary condition.
equations: acoustics
operator: {name: lobatto, degree: 5}
mesh:
  name: floor_plan
  rows:
    - ooo.oo
    - oooooo
    - ooo...
  elements: 2
boundary_conditions:
  walls: {name: impedance, z: 3}
  x_neg: wall
  x_pos: absorbing
  y_neg: wall
  y_pos: wall
sources:
  - name: ring
    center: [1.5, 1.5]
    radius: 0.3
    component: q
    waveform: {name: gaussian_pulse, frequency: 0.7, width: 0.5}
time: {span: [0, 12]}
output_directory: out/rooms
callbacks:
  - {name: analysis, dt: 2}
plots: {field: p, mesh: true, output: p.png}
