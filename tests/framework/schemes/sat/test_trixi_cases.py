"""Twelve of the tests of Trixi.jl 0.17, against the errors that it stores, at its tolerance."""

import numpy as np
import pytest
from numpy import cos, pi, sin

import sbpfdec as sf

LIGHT = 299792458.0


def box(lower, upper, dimension, level, **options):
    corners = [lower] * dimension, [upper] * dimension
    return sf.TreeMesh(*corners, periodic=True, refinement_level=level, **options)


def check(mesh, law, exact, end, l2, linf, degree=3, step=None, atol=1.1e-13, **options):
    step = dict(step or {"cfl": options.pop("cfl")})
    operator = sf.sbp_operator("lobatto", degree=degree)
    solution = sf.solve(
        sf.Semidiscretization(mesh, law, operator, exact, **options), (0, end), **step
    )
    errors = solution.semi.errors(solution.u, exact, end, norm="trixi")
    for norm, stored in (("l2", l2), ("linf", linf)):
        found = [errors[f"{norm}_{name}"] for name in solution.semi.scheme.components]
        assert found == pytest.approx(stored, rel=1.5e-8, abs=atol)
    return solution


def test_advection_1d():
    stored = [6.0388296447998465e-06], [3.217887726258972e-05]
    check(box(-1, 1, 1, 4), sf.Advection(1.0), "sine_wave", 1, *stored, cfl=1.6)


def test_advection_2d():
    stored = [8.311947673061856e-06], [6.627000273229378e-05]
    check(box(-1, 1, 2, 4), sf.Advection((0.2, -0.7)), "sine_wave", 1, *stored, cfl=1.6)


def test_advection_with_mortars():
    mesh = box(-1, 1, 2, 2, refine=((0, -1), (1, 1)))
    stored = [0.0015188466707237375], [0.008446655719187679]
    check(mesh, sf.Advection((0.2, -0.7)), "sine_wave", 1, *stored, cfl=1.6)


def test_advection_with_an_adaptive_mesh():
    def gauss(x, t):
        shifted = [(one - a * t + 5) % 10 - 5 for one, a in zip(x, (0.2, -0.7), strict=True)]
        return {"u": np.exp(-(shifted[0] ** 2 + shifted[1] ** 2))}

    amr = sf.AMRCallback(
        "value", base_level=4, med_level=5, med_threshold=0.1, max_level=6, max_threshold=0.6
    )
    stored = [4.913300828257469e-05], [0.00045263895394385967]
    step = {"cfl": 1.6, "callbacks": amr}
    solution = check(box(-5, 5, 2, 4), sf.Advection((0.2, -0.7)), gauss, 10, *stored, step=step)
    assert solution.semi.mesh.n_elements == 436


class Maxwell1D(sf.ConservationLaw):
    variables = ("E", "B")

    def flux(self, u, normal):
        return LIGHT**2 * u.B * normal, u.E * normal

    def wave_speed(self, u, normal):
        return LIGHT


def test_maxwell_1d():
    def wave(x, t):
        magnetic = sin(2 * pi * (x[0] + LIGHT * t))
        return {"E": -LIGHT * magnetic, "B": magnetic}

    stored = [8933.196486422636, 2.979793603210305e-05], [21136.527033627033, 7.050386515528029e-05]
    check(box(0, 1, 1, 4), Maxwell1D(), wave, 1e-8, *stored, cfl=1.6, surface_flux="hll")


def test_euler_with_sources():
    def exact(x, t):
        r = 2 + 0.1 * sin(pi * (x[0] + x[1] - t))
        return {"rho": r, "rho_vx": r, "rho_vy": r, "rho_e": r**2}

    def source(u, x, t):
        phase = pi * (x[0] + x[1] - t)
        r, g = 2 + 0.1 * sin(phase), 0.1 * pi * cos(phase)
        q = 0.4 * (2 * r - 1)
        return {"rho": g, "rho_vx": g * (1 + q), "rho_vy": g * (1 + q), "rho_e": 2 * g * (r + q)}

    l2 = [
        9.321181253186009e-07,
        1.4181210743438511e-06,
        1.4181210743487851e-06,
        4.824553091276693e-06,
    ]
    linf = [
        9.577246529612893e-06,
        1.1707525976012434e-05,
        1.1707525976456523e-05,
        4.8869615580926506e-05,
    ]
    options = {"cfl": 1, "surface_flux": "lax_friedrichs_naive", "sources": source}
    check(box(0, 2, 2, 4), sf.Euler(), exact, 2, l2, linf, **options)


def test_euler_with_entropy_conservative_fluxes():
    l2 = [0.061751715597716854, 0.05018223615408711, 0.05018989446443463, 0.225871559730513]
    linf = [0.29347582879608825, 0.31081249232844693, 0.3107380389947736, 1.0540358049885143]
    options = {"cfl": 1, "surface_flux": "ranocha", "volume_flux": "ranocha"}
    check(box(-2, 2, 2, 5), sf.Euler(), "weak_blast_wave", 0.4, l2, linf, **options)


def test_euler_with_shock_capturing():
    l2 = [0.05380629130119074, 0.04696798008325309, 0.04697067787841479, 0.19687382235494968]
    linf = [0.18527440131928286, 0.2404798030563736, 0.23269573860381076, 0.6874012187446894]
    options = {"surface_flux": "lax_friedrichs_naive", "volume_flux": "shima"}
    options |= {"cfl": 1, "shock_capturing": True}
    check(box(-2, 2, 2, 5), sf.Euler(), "weak_blast_wave", 1, l2, linf, **options)


def test_linearized_euler():
    def exact(x, t):
        p = -cos(2 * pi * t) * (sin(2 * pi * x[0]) + sin(2 * pi * x[1]))
        return {"rho": p, "v": [sin(2 * pi * t) * cos(2 * pi * one) for one in x], "p": p}

    l2 = [
        0.00020601485381444888,
        0.00013380483421751216,
        0.0001338048342174503,
        0.00020601485381444888,
    ]
    linf = [
        0.0011006084408365924,
        0.0005788678074691855,
        0.0005788678074701847,
        0.0011006084408365924,
    ]
    check(box(-1, 1, 2, 4), sf.LinearizedEuler(), exact, 0.2, l2, linf, cfl=0.8)


def test_burgers():
    def exact(x, t):
        return {"u": 2 + sin(2 * pi * (x[0] - t))}

    def source(u, x, t):
        return 2 * pi * cos(2 * pi * (x[0] - t)) * (1 + sin(2 * pi * (x[0] - t)))

    stored = [2.967470209082194e-05], [0.00016152468882624227]
    check(box(0, 1, 1, 4), sf.Burgers(), exact, 2, *stored, cfl=0.8, sources=source)


def test_advection_diffusion():
    """Trixi.jl takes other steps, whose own error is about 1e-10."""
    law, step = sf.AdvectionDiffusion((1.5, 1), 0.05), {"rtol": 1e-11, "atol": 1e-11}
    stored = [4.0915532997994255e-06], [2.3040850347877395e-05]
    check(box(-1, 1, 2, 2), law, "sine_wave", 0.4, *stored, degree=5, step=step, atol=1e-10)


def test_advection_on_a_waving_flag():
    mesh = sf.StructuredMesh(
        lambda r: (r[0], r[1] + sin(pi * r[0] / 2)), 16 * np.ones(2, int), True
    )
    stored = [0.00018553859900545866], [0.0016167719118129753]
    check(mesh, sf.Advection((0.2, -0.7)), "sine_wave", 1, *stored, cfl=1.4)
