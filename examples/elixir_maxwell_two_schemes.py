"""Maxwell's equations by both schemes: SBP-SAT loses div E = 0, and SBP-FDEC keeps it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sbpfdec as sf

elements = 12
operator = sf.sbp_operator("lobatto", degree=4)
t_end = 1.2
output_directory = "out/maxwell_two_schemes"
picture = True


class MaxwellLaw(sf.ConservationLaw):
    """The TE equations in vacuum: ∂t E = curl Bz and ∂t Bz = −curl E."""

    dimensions = (2,)
    variables = ("E", "Bz")
    vectors = divergence_free = ("E",)

    def flux(self, u, normal):
        tangent = np.array([-normal[1], normal[0]])
        return u.Bz * tangent, u.E @ tangent

    def wave_speed(self, u, normal):
        return 1


def pulse(x, t):
    return {"Bz": np.exp(-30 * (x[0] ** 2 + x[1] ** 2))}


mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True)
solutions, divergences = {}, {}
for name, equations in (("SBP-SAT", MaxwellLaw()), ("SBP-FDEC", sf.MaxwellTE())):
    semi = sf.Semidiscretization(mesh, equations, operator, pulse)
    divergences[name] = sf.DivergenceCallback(interval=2)
    solutions[name] = sf.solve(semi, (0.0, t_end), callbacks=divergences[name])
    if sf.is_root():
        print(f"{name}: largest |div E| = {divergences[name].history['divergence'].max():.1e}")

if picture:
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    *axes, curves = figure.subplots(1, 3)
    for ax, (name, solution) in zip(axes, solutions.items(), strict=True):
        sf.plot(solution, "Bz", limits=0.3, mesh=False, title=f"Bz by {name}", ax=ax)
        history = divergences[name].history
        curves.semilogy(history["t"][1:], history["divergence"][1:], label=name)
    curves.set(xlabel="t", title="largest |div E|")
    curves.legend()
    if sf.is_root():
        Path(output_directory).mkdir(parents=True, exist_ok=True)
        figure.savefig(f"{output_directory}/two_schemes.png")
