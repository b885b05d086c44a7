# A dipole beside a glass cylinder and a metal bar in open space, with spectra and a movie's frames.
constants:
  index: 1.5 # Try --set index=1 or --set index=3.
  f0: 1

equations:
  name: maxwell_tm
  epsilon:
    - {name: cylinder, center: [0.6, 0], radius: 0.5, value: index^2}
  poles:
    - name: drude
      omega_p: 2*pi * 3
      gamma: 0.5
      strength:
        - {name: box, lower: [-1, -1], upper: [-0.75, 1], value: 1}

operator: {name: strand, order: 6, points: 13}
mass: narrow # A point source needs the mass that has no spurious modes.
mesh: {lower: [-3, -3], upper: [3, 3], elements: 12}
boundary_conditions: {name: pml, thickness: 1}

sources:
  - name: point
    position: [-0.4, 0]
    component: Jz
    waveform: {name: gaussian_pulse, frequency: f0, width: 0.6}

time: {span: [0, 30]}

output_directory: out/open_space
callbacks:
  - progress
  - {name: analysis, dt: 10}
  - {name: time_series, points: [[1.5, 0], [-1.5, 0]], fields: Ez}
  - name: flux
    label: radiated
    frequencies: {from: 0.5, to: 1.5, count: 21}
    lower: [-1.5, -1.5]
    upper: [1.5, 1.5]
  - {name: fourier, frequencies: f0, points: [[1.5, 0], [-1.5, 0]], fields: Ez}
  - {name: save_solution, dt: 1, fields: Ez}
  - {name: save_restart, dt: 10}
plots:
  - {source: time_series, output: probes.png}
