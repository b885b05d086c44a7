"""A standing TE wave on a periodic square: the first test case of the SBP-FDEC paper."""

import numpy as np

import sbpfdec as sf

# Any top-level assignment can be overridden: --set elements=8
elements = 4
order = 6
points = 12
t_start = 0.0
t_end = 1.0
integrator = "ssprk33"
dt = None  # The paper's tables use 2e-5.
cfl = 1.0 if dt is None else None
interval = 10  # steps between records of energy and divergence
output_directory = "out/standing_wave"


def standing_wave(x, t):  # x: one broadcastable array per direction
    w = np.sqrt(2) * np.pi
    cx, sx = np.cos(np.pi * x[0]), np.sin(np.pi * x[0])
    cy, sy = np.cos(np.pi * x[1]), np.sin(np.pi * x[1])
    e = np.sin(w * t) / np.sqrt(2)
    return {"Ex": -cx * sy * e, "Ey": sx * cy * e, "Bz": cx * cy * np.cos(w * t)}


equations = sf.MaxwellTE()
operator = sf.sbp_operator("strand", order=order, points=points)
mesh = sf.TreeMesh((-1, -1), (1, 1), elements=elements, periodic=True)
semi = sf.Semidiscretization(mesh, equations, operator, standing_wave)

analysis = sf.AnalysisCallback(exact=standing_wave, output_directory=output_directory)
energy = sf.EnergyCallback(interval, output_directory=output_directory)
divergence = sf.DivergenceCallback(interval, output_directory=output_directory)
callbacks = [sf.SummaryCallback(), analysis, energy, divergence, sf.ProgressCallback()]
solution = sf.solve(semi, (t_start, t_end), integrator, dt=dt, cfl=cfl, callbacks=callbacks)

picture = f"{output_directory}/Bz.png"  # --set picture=None draws nothing
if picture:
    sf.plot(solution, "Bz", output=picture)
