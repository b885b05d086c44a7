# The standing wave of the SBP-FDEC paper, with the plugin's copy of TE Maxwell.
equations: {name: maxwell_te_copy}
operator: {name: strand, order: 6, points: 12}
mesh: {lower: [-1, -1], upper: [1, 1], elements: 4, periodic: true}
initial_condition: standing_wave
time: {span: [0, 1], integrator: ssprk33, cfl: 1}
callbacks:
  - {name: analysis, exact: standing_wave, output_directory: out/maxwell_te_copy}
