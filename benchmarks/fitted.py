"""Fitted meshes against Meep on three round structures, and how set-up grows with size."""

import statistics
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import spherical_jn, spherical_yn

import sbpfdec as sf
from benchmarks.processes import meep
from benchmarks.report import Row, duration
from benchmarks.timing import compare, compare_columns, seconds

# By finite elements of orders 6 and 8 (NGSolve 6.2), and from Bessel functions.
HOLEY_F = [0.23508749]
RING_F = [0.118191694, 0.147431033, 0.175779374]
OMEGAS = np.linspace(1, 3, 21)
# Like Meep's, a pulse that rings a resonator starts five widths before its peak.
CUTOFF = 5


def lobatto(degree: int) -> sf.SBPOperator:
    return sf.sbp_operator("lobatto", degree=degree)


def ringing(semi: sf.Semidiscretization, point: Any, field: str, span: Any, band: Any) -> Any:
    """The frequencies that a probe hears during `span`, less the shift that leapfrog causes."""
    probe = sf.TimeSeriesCallback(point, field, interval=40, output_directory=None)
    dt = span[1] / sf.solve(semi, (0, span[1]), sf.Leapfrog(), callbacks=[probe]).steps
    t, signal = probe.history["t"], probe.history[f"{field}_0"]
    heard = [mode.frequency for mode in sf.resonances(t[t > span[0]], signal[t > span[0]], band)]
    return np.sin(np.pi * dt * np.array(heard)) / (np.pi * dt)


def holey_waveguide() -> Any:
    guide = sf.Box((-np.inf, -0.6), (np.inf, 0.6))
    holes = [(sf.Cylinder((x, 0), 0.36), 1) for x in (0.7, 1.7, 2.7)]
    equation, frame = sf.MaxwellTE([(guide, 13), *holes]), {"x_pos": 1, "y_pos": 1}
    semi = sf.Semidiscretization(
        sf.fitted_mesh((0, 0), (6.2, 3), equation, 2.2, frame=frame),
        equation,
        lobatto(4),
        boundary_conditions={"x_neg": "pec", "y_neg": "pec"} | dict.fromkeys(frame, sf.PML(1)),
        sources=sf.PointSource((0, 0), "Mz", sf.GaussianPulse(0.25, 5, delay=5 * CUTOFF)),
    )
    return ringing(semi, (0.1, 0.1), "Bz", (10 * CUTOFF, 200), (0.2, 0.3))


def ring() -> Any:
    equation = sf.MaxwellTM([(sf.Cylinder((0, 0), 2), 3.4**2), (sf.Cylinder((0, 0), 1), 1)])
    frame = dict.fromkeys(["x_neg", "x_pos", "y_pos"], 2)
    semi = sf.Semidiscretization(
        sf.fitted_mesh((-8, 0), (8, 8), equation, 7, frame=frame),
        equation,
        lobatto(6),
        boundary_conditions={"y_neg": "pmc"} | dict.fromkeys(frame, sf.PML(2)),
        sources=sf.PointSource((1.1, 0), "Jz", sf.GaussianPulse(0.15, 10, delay=10 * CUTOFF)),
    )
    return ringing(semi, (1.1, 0), "Ez", (20 * CUTOFF, 20 * CUTOFF + 300), (0.1, 0.2))


def sphere() -> Any:
    ball, box = sf.Maxwell3D([(sf.Sphere((0, 0, 0), 1), 4)]), sf.Box([-1.5] * 3, [1.5] * 3)
    frame = dict.fromkeys(["x_neg", "x_pos", "y_pos", "z_pos"], 1.5)
    layers = dict.fromkeys(frame, sf.PML(1.5, reflection=1e-4))
    semi = sf.Semidiscretization(
        sf.fitted_mesh((-4, 0, 0), (4, 4, 4), [ball, box], 3.1, frame=frame),
        ball,
        lobatto(5),
        boundary_conditions={"y_neg": "pmc", "z_neg": "pec"} | layers,
        sources=sf.IncidentWave("+x", sf.GaussianPulse(1 / np.pi, 1), polarization="z"),
    )
    sections = sf.ScatteringCallback(OMEGAS / (2 * np.pi), (-1.5, 0, 0), box.upper)
    sf.solve(semi, (0, 70), sf.Leapfrog(), callbacks=[sections])
    return sections.scattering


def mie(index: float, x: Any) -> Any:
    """The scattering cross section of a unit sphere at the wavenumbers `x`."""
    n = np.arange(1, 20)[:, None]

    def riccati(function: Callable[..., Any], z: Any) -> Any:
        return np.array([z * function(n, z), function(n, z) + z * function(n, z, True)])

    inner, regular = riccati(spherical_jn, index * x), riccati(spherical_jn, x)
    outgoing = regular + 1j * riccati(spherical_yn, x)
    total = 0
    for m in (index, 1 / index):
        above, below = (m * inner[0] * wave[1] - inner[1] * wave[0] for wave in (regular, outgoing))
        total += ((2 * n + 1) * np.abs(above / below) ** 2).sum(axis=0)
    return 2 * np.pi * total / x**2


def frequency_error(exact: list[float], found: Any) -> float:
    return float(np.abs(np.divide.outer(np.atleast_1d(found), exact) - 1).min(axis=0).max())


def spectrum_error(sections: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(sections) / mie(2, OMEGAS) - 1) ** 2)))


def warp(r: Any) -> Any:
    bump = 0.1 * np.sin(np.pi * r[0]) * np.sin(np.pi * r[1])
    return r[0] + bump, r[1] + bump


def set_up_time(count: int) -> float:
    """Per element, from the mapping to the first right-hand side."""

    def set_up() -> None:
        mesh = sf.StructuredMesh(warp, (count, count), periodic=True)
        semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), lobatto(3))
        semi.rhs(semi.project(None), semi.project(None), 0.0)

    return seconds(set_up) / count**2


class Race(NamedTuple):
    """`theirs` is Meep's script with its resolution and other arguments, which prints `key`."""

    name: str
    ours: Callable[[], Any]
    theirs: tuple[Any, ...]
    key: str
    error: Callable[[Any], float]
    tolerance: float
    least: float


RACES = (
    Race(
        "holey waveguide's f to 1e-4",
        holey_waveguide,
        ("meep_holey_waveguide.py", 60, 200),
        "f",
        partial(frequency_error, HOLEY_F),
        tolerance=1e-4,
        least=10,
    ),
    Race(
        "ring's three f to 1e-5",
        ring,
        ("meep_ring.py", 30, 300),
        "f",
        partial(frequency_error, RING_F),
        tolerance=1e-5,
        least=20,
    ),
    Race(
        "sphere's spectrum to 0.2% rms",
        sphere,
        ("meep_sphere.py", 12, 60, len(OMEGAS)),
        "sections",
        spectrum_error,
        tolerance=2e-3,
        least=2,
    ),
)


def run(options: Namespace) -> Iterator[Row]:
    result = compare(partial(set_up_time, 316), partial(set_up_time, 100), 3)
    name = "set-up of 10⁵ / 10⁴ curved elements, per element"
    yield Row(name, result.ratio, result.times("in 2D"), most=1.5)

    for race in RACES:
        # This first run also loads the kernels; nor is Meep's import counted.
        error = race.error(race.ours())
        assert error <= race.tolerance, f"{race.name}: the error is {error:.2g}"
        theirs, ours = [], []
        for _ in range(3):
            theirs.append(meep(options.meep, *race.theirs))
            ours.append(statistics.median(seconds(race.ours) for _ in range(3)))
        result = compare_columns([one["seconds"] for one in theirs], ours)
        details = (
            f"{duration(result.first)} for an error of {race.error(theirs[0][race.key]):.1e}, "
            f"against {duration(result.second)} for {error:.1e}"
        )
        name = f"Meep at resolution {race.theirs[1]} / ours, {race.name}, meshing included"
        yield Row(name, result.ratio, details, least=race.least)
