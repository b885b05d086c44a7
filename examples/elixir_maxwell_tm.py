"""The TM₂₁ mode of a rectangular metal cavity, against its exact solution."""

import numpy as np

import sbpfdec as sf

elements = 4
order = 6
points = 12
t_end = 1.0
integrator = "carpenter_kennedy_2n54"
cfl = 1.0
output_directory = "out/maxwell_tm"
picture = True


def mode(x, t):
    kx, ky = np.pi, np.pi
    omega = np.hypot(kx, ky)
    cx, sx, cy, sy = np.cos(kx * x[0]), np.sin(kx * x[0]), np.cos(ky * x[1]), np.sin(ky * x[1])
    b = np.sin(omega * t) / omega
    return {"Ez": np.cos(omega * t) * sx * sy, "Bx": -b * ky * sx * cy, "By": b * kx * cx * sy}


equations = sf.MaxwellTM()
operator = sf.sbp_operator("strand", order=order, points=points)
mesh = sf.TreeMesh((0, 0), (2, 1), elements=elements)
semi = sf.Semidiscretization(mesh, equations, operator, mode, boundary_conditions="pec")

analysis = sf.AnalysisCallback(exact=mode, output_directory=output_directory)
energy = sf.EnergyCallback(interval=10)
divergence = sf.DivergenceCallback(interval=10)
callbacks = [sf.SummaryCallback(), analysis, energy, divergence]
solution = sf.solve(semi, (0.0, t_end), integrator, cfl=cfl, callbacks=callbacks)

if picture:
    sf.plot(solution, "Ez", output=f"{output_directory}/Ez.png")
