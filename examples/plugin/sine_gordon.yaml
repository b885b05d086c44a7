# A sine-Gordon kink travels ten units to the right, on the plugin's operator.
equations: {name: sine_gordon}
operator: {name: mattsson_nordstrom, points: 32}
mesh: {lower: [-24], upper: [24], elements: 32}
boundary_conditions: free
initial_condition: kink
time: {span: [-10, 10]}
callbacks:
  - {name: analysis, exact: kink, dt: 5, output_directory: out/sine_gordon}
  - {name: energy, interval: 10}
