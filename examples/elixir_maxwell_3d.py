"""A mode of a 1 × 1.5 × 2 metal box with all six components, against its exact solution."""

import numpy as np

import sbpfdec as sf

elements = 2
order = 6
points = 12
t_end = 1.0
integrator = "carpenter_kennedy_2n54"
cfl = 1.0
output_directory = "out/maxwell_3d"
picture = True


def mode(x, t):
    k = np.pi / np.array([1, 1.5, 2])
    omega = np.linalg.norm(k)
    e = np.cross(k, [1, -1, 1]) / omega  # Normal to k, so that div E = 0.
    b = -np.cross(k, e) / omega
    cx, cy, cz = (np.cos(k[i] * x[i]) for i in range(3))
    sx, sy, sz = (np.sin(k[i] * x[i]) for i in range(3))
    e, b = e * np.cos(omega * t), b * np.sin(omega * t)
    electric = {"Ex": e[0] * cx * sy * sz, "Ey": e[1] * sx * cy * sz, "Ez": e[2] * sx * sy * cz}
    magnetic = {"Bx": b[0] * sx * cy * cz, "By": b[1] * cx * sy * cz, "Bz": b[2] * cx * cy * sz}
    return electric | magnetic


equations = sf.Maxwell3D()
operator = sf.sbp_operator("strand", order=order, points=points)
mesh = sf.TreeMesh((0, 0, 0), (1, 1.5, 2), elements=elements)
semi = sf.Semidiscretization(mesh, equations, operator, mode, boundary_conditions="pec")

analysis = sf.AnalysisCallback(exact=mode, output_directory=output_directory)
energy = sf.EnergyCallback(interval=10)
divergence = sf.DivergenceCallback(interval=10)
callbacks = [sf.SummaryCallback(), analysis, energy, divergence]
solution = sf.solve(semi, (0.0, t_end), integrator, cfl=cfl, callbacks=callbacks)

if picture:
    sf.plot(solution, "Ez", at={"z": 0.5}, output=f"{output_directory}/Ez.png")
