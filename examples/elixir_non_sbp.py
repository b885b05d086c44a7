"""An operator without the SBP property: the weak form keeps the energy, the strong the order."""

import sbpfdec as sf

form = "weak"
elements = 2
points = 12
t_end = 1.0
dt = 2e-5  # so small that the time integrator's own loss of energy does not show
output_directory = "out/non_sbp"

# The sixth-order derivative with the fourth-order weights, as in the SBP-FDEC paper.
sixth = sf.sbp_operator("strand", order=6, points=points)
fourth = sf.sbp_operator("strand", order=4, points=points)
operator = sf.SBPOperator(sixth.nodes, fourth.weights, sixth.derivative, require_sbp=False)

mesh = sf.TreeMesh((-1, -1), (1, 1), elements=elements, periodic=True)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave", form=form)

analysis = sf.AnalysisCallback(exact="standing_wave", output_directory=output_directory)
energy = sf.EnergyCallback(interval=100, output_directory=output_directory)
callbacks = [analysis, energy, sf.ProgressCallback()]
solution = sf.solve(semi, (0.0, t_end), sf.SSPRK33(), dt=dt, callbacks=callbacks)
