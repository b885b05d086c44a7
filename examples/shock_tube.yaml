# Sod's shock tube: a rarefaction, a contact and a shock in a gas, with shock capturing.
equations: {name: euler, gamma: 1.4}
operator: {name: lobatto, degree: 3}
mesh: {lower: 0, upper: 1, elements: 100}
surface_flux: hllc
volume_flux: ranocha
shock_capturing: true

initial_condition:
  rho: where(x < 0.5, 1, 0.125)
  p: where(x < 0.5, 1, 0.1)
boundary_conditions:
  x_neg: {name: dirichlet, data: {rho: 1, p: 1}}
  x_pos: {name: dirichlet, data: {rho: 0.125, p: 0.1}}

time: {span: [0, 0.2], cfl: 0.5}

output_directory: out/shock_tube
callbacks:
  - name: analysis
    dt: 0.1
    integrals:
      kinetic: rho * vx^2 / 2
plots:
  - {field: [rho, vx, p], output: profiles.png}
