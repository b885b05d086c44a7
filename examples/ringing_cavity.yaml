# The frequencies and Q of a lossy cavity with an obstacle, from a probe's signal after a pulse.
constants:
  sigma: 0.02 # Every mode's amplitude decays at the rate sigma / 2.

equations: {name: maxwell_tm, conductivity: sigma}
operator: {name: lobatto, degree: 5}
mesh:
  edges:
    - [0, 0.5, 0.8, 1, 1.25, 1.5, 2]
    - [0, 0.25, 0.5, 0.75, 1]
  exclude:
    - {lower: [0.8, 0], upper: [1, 0.5]}
  refine:
    - {lower: [0.5, 0.25], upper: [1.25, 0.75]}
boundary_conditions: pec

sources:
  - name: point
    position: [0.4, 0.6]
    component: Jz
    waveform: {name: gaussian_pulse, frequency: 0.8, width: 0.5}

time: {span: [0, 60]}
resonances: {point: [1.6, 0.4], field: Ez, band: [0.5, 1]}

output_directory: out/ringing_cavity
callbacks:
  - progress
  - {name: energy, interval: 100}
plots:
  - {field: Ez, mesh: true, output: Ez.png}
