"""Runs that every rank count must agree on: `python cases.py FOLDER` writes FOLDER/results.npz."""

import sys
from pathlib import Path

import numpy as np

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=3)
STRAND = sf.sbp_operator("strand", order=4, points=8)
PULSE = sf.GaussianPulse(1.0, width=0.2, delay=0.1)


class SineGordon(sf.Equation):
    def fields(self, grid):
        return {"phi": sf.Field("H1"), "rate": sf.Field("H1")}

    def rhs(self, u, grid):
        return {"phi": u.rate, "rate": sf.weak_div(sf.grad(u.phi)) - np.sin(u.phi)}


def bump(x, t):
    return {"phi": np.exp(np.sin(np.pi * x[0]) * np.cos(np.pi * x[1]))}


def box(dimension, elements, **options):
    return sf.TreeMesh([-1] * dimension, [1] * dimension, elements, **options)


def discretized(mesh, equations, operator, initial="standing_wave", walls=None, **options):
    return sf.Semidiscretization(
        mesh, equations, operator, initial, boundary_conditions=walls, **options
    )


def plain():
    return discretized(box(2, 4, periodic=True), sf.MaxwellTE(), STRAND)


def corner():
    """Four ranks get a quadrant each, and they meet at the source."""
    source = sf.PointSource((0, 0), "Jx", PULSE)
    return discretized(box(2, 4), sf.MaxwellTE(), LOBATTO, walls="pec", sources=source)


def tree():
    """Of its seven elements the four small ones come first, so every cut meets a hanging face."""
    mesh = box(2, 2, periodic=True, refine=[((-1, -1), (0, 0))])
    source = sf.PointSource((0, 0), "Jx", PULSE)
    return discretized(mesh, sf.MaxwellTE(), STRAND, sources=source, mass="narrow")


def solid():
    mesh = box(3, 2, exclude=[((0, 0, 0), (1, 1, 1))])
    source = sf.PointSource((0, 0, 0), "Jz", PULSE)
    return discretized(mesh, sf.Maxwell3D(), LOBATTO, walls="pec", sources=source)


def media():
    disc = sf.Sphere((0.1, -0.1), 0.4)
    equations = sf.MaxwellTM(
        [(disc, 4)], conductivity=[(disc, 1)], poles=sf.Lorentz([(disc, 1)], 3, 0.1)
    )
    walls = {"x_neg": sf.PML(0.5), "y_neg": sf.PML(0.5), "x_pos": "absorbing", "excluded": "pec"}
    walls["y_pos"] = sf.Prescribed("E", lambda x, t: {"Ez": np.sin(t) * x[0]})
    mesh = box(2, 4, refine=[((0, 0), (0.5, 0.5))], exclude=[((-0.5, 0), (0, 0.5))])
    return discretized(
        mesh, equations, LOBATTO, None, walls, sources=sf.PlaneWave(-0.3, "+y", PULSE)
    )


def sound():
    return discretized(box(1, 5), sf.Acoustics(lambda x: 2 + x[0]), STRAND, walls="wall")


def nonlinear():
    return discretized(box(2, 3, periodic=True), SineGordon(), LOBATTO, bump)


IMPLICIT = [sf.CrankNicolson(), sf.GaussLegendre(4)]
EXPLICIT = [sf.SSPRK33(), sf.CarpenterKennedy2N54(), sf.Leapfrog(), sf.Symplectic(4)]
CASES = {
    plain: [*EXPLICIT, *IMPLICIT, sf.Chebyshev()],
    corner: [sf.SSPRK33(), sf.CrankNicolson()],
    tree: [sf.CarpenterKennedy2N54(), sf.Leapfrog(), *IMPLICIT],
    solid: [sf.Symplectic(6), *IMPLICIT],
    media: [sf.CarpenterKennedy2N54(), sf.CrankNicolson()],
    sound: [sf.SSPRK33()],
    nonlinear: [sf.Leapfrog()],
}


def measured(semi, method):
    d = semi.mesh.dimension
    points = np.array([[0, 0, 0], [-0.3, -0.6, 0.2], [1, 0.5, -1]])[:, :d]
    exact = semi.initial_condition or "standing_wave"
    analysis = sf.AnalysisCallback(exact, interval=5, output_directory=None, quiet=True)
    probes = sf.TimeSeriesCallback(points, interval=5, output_directory=None)
    fourier = sf.FourierCallback([0.5, 1], points=points, fields=semi.fields[-1])
    flux = sf.FluxCallback([0.5, 1], [-0.7] * d, [-0.1] * d)
    has_flux = not isinstance(semi.equations, SineGordon)
    callbacks = [analysis, probes, fourier, *[flux] * has_flux]
    solution = sf.solve(semi, (0, 0.1), method, dt=0.01, callbacks=callbacks)
    history = analysis.history
    return {
        "errors": [values for name, values in history.items() if name.startswith("l")],
        "energy": history["energy"],
        "divergence": history["divergence"],
        "probes": list(probes.history.values())[2:],
        "evaluated": list(semi.evaluate(solution.u, points).values()),
        "fourier": fourier.fields[semi.fields[-1]],
        "flux": flux.flux if has_flux else 0.0,
    }


if __name__ == "__main__":
    results = {}
    for make, methods in CASES.items():
        semi = make()
        results[f"{make.__name__} automatic step"] = sf.solve(semi, (0, 0)).dt
        for method in methods:
            found = measured(semi, method)
            results |= {f"{make.__name__} {method!r} {key}": found[key] for key in found}
    if sf.is_root():
        np.savez(Path(sys.argv[1], "results.npz"), **results)
