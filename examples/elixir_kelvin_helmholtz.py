"""The Kelvin–Helmholtz instability: two shear layers roll up, on a mesh that follows them."""

import numpy as np

import sbpfdec as sf

base_level, max_level = 4, 7
t_end = 3.0
output_directory = "out/kelvin_helmholtz"
picture = True
quiet = False


def shear_layers(x, t):
    band = np.tanh(15 * x[1] + 7.5) - np.tanh(15 * x[1] - 7.5)
    v = (band - 1) / 2, 0.1 * np.sin(2 * np.pi * x[0])
    return {"rho": 0.5 + 0.75 * band, "v": v, "p": 1.0}


semi = sf.Semidiscretization(
    sf.TreeMesh((-1, -1), (1, 1), periodic=True, refinement_level=base_level),
    sf.Euler(),
    sf.sbp_operator("lobatto", degree=3),
    shear_layers,
    volume_flux="ranocha",
    shock_capturing=sf.ShockCapturing(alpha_max=0.002, alpha_min=1e-4),
    limiter=True,
)
amr = sf.AMRCallback(
    "loehner",
    "rho",
    base_level=base_level,
    med_threshold=0.002,
    max_level=max_level,
    max_threshold=0.015,
)
analysis = sf.AnalysisCallback(dt=1.0, output_directory=output_directory, quiet=quiet)
frames = sf.SaveSolutionCallback(dt=0.25, output_directory=output_directory)
solution = sf.solve(semi, (0.0, t_end), cfl=1.3, callbacks=[amr, analysis, frames])

if picture:
    sf.plot(solution, "rho", mesh=True, output=f"{output_directory}/rho.png")
