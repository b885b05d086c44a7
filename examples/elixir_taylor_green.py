"""The Taylor–Green vortex: a smooth flow in 3D breaks down, kept stable by flux differencing."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy import cos, pi, sin

import sbpfdec as sf

elements = 8  # This leaves the small eddies to the scheme's dissipation, which then peaks early.
degree = 3
reynolds, mach = 1600.0, 0.1
t_end = 12.0
output_directory = "out/taylor_green"
picture = True


def vortex(x, t):
    x, y, z = x
    mean = 1 / (1.4 * mach**2)
    p = mean + (cos(2 * x) + cos(2 * y)) * (cos(2 * z) + 2) / 16
    v = sin(x) * cos(y) * cos(z), -cos(x) * sin(y) * cos(z), 0.0
    return {"rho": p / mean, "v": v, "p": p}


def kinetic_energy(u, x, t):
    return u.rho * (u.vx**2 + u.vy**2 + u.vz**2) / 2 / (2 * pi) ** 3


semi = sf.Semidiscretization(
    sf.TreeMesh([-pi] * 3, [pi] * 3, elements, periodic=True),
    sf.NavierStokes(viscosity=1 / reynolds),
    sf.sbp_operator("lobatto", degree=degree),
    vortex,
    surface_flux="hllc",
    volume_flux="ranocha",
)
analysis = sf.AnalysisCallback(
    dt=0.25, integrals={"kinetic": kinetic_energy}, output_directory=output_directory, quiet=True
)
solution = sf.solve(semi, (0.0, t_end), cfl=1.3, callbacks=[analysis, "progress"])

# What the flow loses turns into heat, so the entropy tells the rate without differences in time.
history = analysis.history
dissipation = -history["entropy_rate"] / (1.4 * mach**2) / (2 * pi) ** 3
if sf.is_root():
    peak = np.argmax(dissipation)
    print(f"the dissipation peaks at t = {history['t'][peak]:g}, with {dissipation[peak]:.4f}")
if picture:
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    cut, energy, rate = figure.subplots(1, 3)
    sf.plot(solution, "|v|", at={"z": 0.3}, mesh=False, ax=cut)
    energy.plot(history["t"], history["kinetic"])
    energy.set(xlabel="t", title="mean kinetic energy")
    rate.plot(history["t"], dissipation)
    rate.set(xlabel="t", title="dissipation")
    if sf.is_root():
        figure.savefig(Path(output_directory, "taylor_green.png"))
