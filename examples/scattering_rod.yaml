# The cross section and the far field of a glass rod in a slanted plane wave, without a run in time.
equations:
  name: maxwell_tm
  epsilon:
    - {name: cylinder, center: [0, 0], radius: 0.5, value: 2.25}
operator: {name: lobatto, degree: 6}
mesh: {name: fitted, lower: [-2, -2], upper: [2, 2], size: 0.6, frame: 1}
boundary_conditions: {name: pml, thickness: 1}
sources:
  - {name: incident_wave, direction: [2, 1]}

harmonic:
  frequencies: {from: 0.5, to: 1, count: 11}

output_directory: out/scattering_rod
callbacks:
  - {name: scattering, lower: [-0.8, -0.8], upper: [0.8, 0.8]}
  - {name: far_field, frequencies: 1, lower: [-0.8, -0.8], upper: [0.8, 0.8]}
plots:
  - {source: scattering, field: scattering, output: cross_section.png}
  - {source: far_field, output: pattern.png}
  - {source: harmonic, mode: 10, field: Ez, output: Ez.png}
