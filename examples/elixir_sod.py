"""Sod's shock tube, with shock capturing, against the exact solution of its Riemann problem."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import sbpfdec as sf

elements = 100
operator = sf.sbp_operator("lobatto", degree=3)
surface_flux = "hllc"
t_end = 0.2
output_directory = "out/sod"
picture = True

# For γ = 1.4: the pressure at which the rarefaction and the shock give the gas the same speed.
sound = np.sqrt(1.4)
p_star = brentq(
    lambda p: 5 * sound * (1 - p ** (1 / 7)) - (p - 0.1) / np.sqrt(0.15 * (p + 0.1 / 6)), 0.1, 1
)
v_star = 5 * sound * (1 - p_star ** (1 / 7))
rho_shocked = 0.125 * (6 * p_star + 0.1) / (p_star + 0.6)
shock_speed = v_star * rho_shocked / (rho_shocked - 0.125)


def exact(x, t):
    s = (x[0] - 0.5) / max(t, 1e-300)
    v = np.clip((sound + s) / 1.2, 0, v_star)
    cooling, is_ahead = 1 - 0.2 * v / sound, s > shock_speed
    return {
        "rho": np.where(s < v_star, cooling**5, np.where(is_ahead, 0.125, rho_shocked)),
        "vx": np.where(is_ahead, 0, v),
        "p": np.where(is_ahead, 0.1, cooling**7),
    }


semi = sf.Semidiscretization(
    sf.TreeMesh(0, 1, elements),
    sf.Euler(gamma=1.4),
    operator,
    exact,
    boundary_conditions={
        "x_neg": sf.Dirichlet({"rho": 1, "p": 1}),
        "x_pos": sf.Dirichlet({"rho": 0.125, "p": 0.1}),
    },
    surface_flux=surface_flux,
    volume_flux="ranocha",
    shock_capturing=True,
)
solution = sf.solve(semi, (0.0, t_end))

x = np.linspace(0, 1, 20001)
found, expected = semi.evaluate(solution.u, x), exact([x], t_end)
errors = {name: np.abs(found[name] - values).mean() for name, values in expected.items()}

if sf.is_root():
    print("mean errors:", ", ".join(f"{name} {error:.2e}" for name, error in errors.items()))
if picture and sf.is_root():
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for ax, (name, values) in zip(figure.subplots(1, 3), expected.items(), strict=True):
        ax.plot(x, values, color="0.7", linewidth=3, label="exact")
        ax.plot(x, found[name], linewidth=1, label=f"{elements} elements")
        ax.set(xlabel="x", title=f"{name}, t = {t_end:g}")
    ax.legend()
    Path(output_directory).mkdir(parents=True, exist_ok=True)
    figure.savefig(f"{output_directory}/sod.png")
