"""A standing sound wave between rigid walls in 1D, 2D or 3D, against its exact solution."""

import math

import numpy as np

import sbpfdec as sf

dimension = 2
elements = 4
order = 6
points = 12
t_end = 1.0
integrator = "carpenter_kennedy_2n54"
cfl = 1.0
output_directory = "out/acoustics"
picture = True


def mode(x, t):
    omega = np.pi * np.sqrt(len(x))
    cosines = [np.cos(np.pi * along) for along in x]
    fields = {"p": np.cos(omega * t) * math.prod(cosines)}
    for i, along in enumerate(x):
        shape = np.sin(np.pi * along) * math.prod(cosines[:i] + cosines[i + 1 :])
        fields["v" + "xyz"[i]] = np.pi / omega * np.sin(omega * t) * shape
    return fields


equations = sf.Acoustics()
operator = sf.sbp_operator("strand", order=order, points=points)
mesh = sf.TreeMesh([0] * dimension, [2] * dimension, elements=elements)
semi = sf.Semidiscretization(mesh, equations, operator, mode, boundary_conditions="wall")

analysis = sf.AnalysisCallback(exact=mode, output_directory=output_directory)
energy = sf.EnergyCallback(interval=10)
divergence = sf.DivergenceCallback(interval=10)  # Here it records the curl of v.
callbacks = [sf.SummaryCallback(), analysis, energy, divergence]
solution = sf.solve(semi, (0.0, t_end), integrator, cfl=cfl, callbacks=callbacks)

if picture:
    plane = {"z": 0.25} if dimension == 3 else None
    sf.plot(solution, "p", at=plane, output=f"{output_directory}/p.png")
