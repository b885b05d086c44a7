"""A TE mode between electric and magnetic walls: the second test case of the SBP-FDEC paper."""

import numpy as np

import sbpfdec as sf

elements = 4
order = 6
points = 12
t_start = 0.0
t_end = 1.0
integrator = "ssprk33"
dt = None  # The paper's tables use 2e-5.
cfl = 1.0 if dt is None else None
interval = 10  # steps between records of energy and divergence
output_directory = "out/cavity_mode"


def cavity_mode(x, t):
    w = np.sqrt(2) * np.pi
    cx, sx = np.cos(np.pi * x[0]), np.sin(np.pi * x[0])
    cy, sy = np.cos(np.pi * x[1]), np.sin(np.pi * x[1])
    e, b = np.sin(w * t), np.sqrt(2) * np.cos(w * t)
    return {"Ex": cx * cy * e, "Ey": sx * sy * e, "Bz": cx * sy * b}


# Tangential E vanishes on a PEC wall, and Bz on a PMC wall.
walls = {"x_neg": "pec", "x_pos": "pec", "y_neg": "pmc", "y_pos": "pmc"}
operator = sf.sbp_operator("strand", order=order, points=points)
mesh = sf.TreeMesh((0, 0), (1, 1), elements=elements)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, cavity_mode, boundary_conditions=walls)

analysis = sf.AnalysisCallback(exact=cavity_mode, output_directory=output_directory)
energy = sf.EnergyCallback(interval, output_directory=output_directory)
divergence = sf.DivergenceCallback(interval, output_directory=output_directory)
callbacks = [analysis, energy, divergence, sf.ProgressCallback()]
solution = sf.solve(semi, (t_start, t_end), integrator, dt=dt, cfl=cfl, callbacks=callbacks)
