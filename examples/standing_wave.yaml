# A standing TE wave on a periodic square: the same run as elixir_standing_wave.py.
constants:
  omega: sqrt(2) * pi

equations: {name: maxwell_te}
operator: {name: strand, order: 6, points: 12}
mesh: {lower: [-1, -1], upper: [1, 1], elements: 4, periodic: true}

# The run starts from this solution, and its errors are measured against it.
exact:
  Ex: -cos(pi*x) * sin(pi*y) * sin(omega*t) / sqrt(2)
  Ey: sin(pi*x) * cos(pi*y) * sin(omega*t) / sqrt(2)
  Bz: cos(pi*x) * cos(pi*y) * cos(omega*t)

time: {span: [0, 1], integrator: ssprk33, cfl: 1}

output_directory: out/standing_wave
callbacks:
  - summary
  - analysis
  - {name: energy, interval: 10}
  - {name: divergence, interval: 10}
  - progress
plots:
  - {field: Bz, output: Bz.png}
