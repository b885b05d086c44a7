"""An inertia-gravity wave on a rotating plane, with the plugin's shallow water equation."""

import sbpfdec as sf

elements = 4
coriolis = 2.0
t_end = 2.0
integrator = "crank_nicolson"
dt = 2e-3
output_directory = "out/shallow_water"

equations = sf.equation("shallow_water", coriolis=coriolis)
operator = sf.sbp_operator("mattsson_nordstrom", points=16)
mesh = sf.TreeMesh((-1, -1), (1, 1), elements=elements, periodic=True)
semi = sf.Semidiscretization(mesh, equations, operator, "poincare_wave")

analysis = sf.AnalysisCallback(exact="poincare_wave", dt=0.5, output_directory=output_directory)
energy = sf.EnergyCallback(interval=10)
vorticity = sf.DivergenceCallback(interval=10)  # It records any equation's constraints.
callbacks = [sf.SummaryCallback(), analysis, energy, vorticity]
solution = sf.solve(semi, (0.0, t_end), integrator, dt=dt, callbacks=callbacks)
