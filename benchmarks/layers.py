"""What layers and materials cost, over the same mesh without them."""

import functools
import tracemalloc
from argparse import Namespace
from collections.abc import Callable, Iterator

import sbpfdec as sf
from benchmarks.cases import unit_elements
from benchmarks.report import Row
from benchmarks.timing import compare, repeated

_SQUARE = functools.partial(unit_elements, (40, 40), 7)
_CUBE = functools.partial(unit_elements, (14, 14, 14), 4)
_POLE = sf.Lorentz([(sf.Box((20, 20), (21, 21)), 1.0)], omega=2, gamma=0.1)
_DISC = sf.Cylinder((20.5, 20.5), 0.3)
# The name, the plain case, what is added to it, and the bar.
_CASES = (
    ("PML two elements thick, TE, degree 7, 40²", _SQUARE, {"layer": 2}, 1.5),
    ("PML one element thick, 3D, degree 4, 14³", _CUBE, {"layer": 1}, 1.8),
    ("a pole in one element of 40²", _SQUARE, {"poles": [_POLE]}, 1.15),
    ("a dielectric disc in one element of 40²", _SQUARE, {"epsilon": [(_DISC, 4)]}, 1.15),
)


def _rhs(semi: sf.Semidiscretization) -> Callable[[], float]:
    u, du = semi.project(lambda x, t: {"Ex": x[1], "Bz": x[0]}), semi.project(None)
    return repeated(lambda: semi.rhs(du, u, 0.0))


def _peak_bytes(build: Callable[[], sf.Semidiscretization]) -> int:
    """The most that the set-up and a short run allocate, after a first one has loaded all code."""
    sf.solve(build(), (0, 0.1))
    tracemalloc.start()
    try:
        sf.solve(build(), (0, 0.1))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(options: Namespace) -> Iterator[Row]:
    for name, plain, added, most in _CASES:
        build = functools.partial(plain, **added)
        result = compare(_rhs(build()), _rhs(plain()))
        yield Row(f"{name} / plain, right-hand side", result.ratio, result.times(), most=most)
        peak, least = _peak_bytes(build), _peak_bytes(plain)
        states = build().project(None).size / plain().project(None).size
        details = f"{peak / 1e6:.1f} MB against {least / 1e6:.1f} MB; the state alone {states:.2f}"
        yield Row(f"{name} / plain, peak memory of a run", peak / least, details, most=most)
