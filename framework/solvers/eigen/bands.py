"""`band_structure`: the frequencies of a periodic structure along a path of wavevectors."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.fdec.bloch import checked_wavevector
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen.zone import Path, named_path
from sbpfdec.solvers.harmonic.linear import linear_system
from sbpfdec.solvers.harmonic.progress import tracked

if TYPE_CHECKING:
    from sbpfdec.solvers.eigen.search import ModeSearch

_NARROWEST = 1e-3  # relative: bands that come closer than this are taken to touch
_NEAR_CENTRE = 0.02  # radians in a period: closer to Γ, the lowest bands may count as static


class Gap(NamedTuple):
    """The frequencies f between the band with the index `band` and the next one."""

    band: int
    lower: float
    upper: float

    @property
    def ratio(self) -> float:
        """The gap's width over its middle frequency."""
        return 2 * (self.upper - self.lower) / (self.upper + self.lower)


class BandStructure:
    """What `band_structure` returns.

    Attributes:
        wavevectors: [k, axis], angular.
        omega: [k, band], the angular frequencies, which are complex with losses.
        labels: the names of the path's corners, by the index of their wavevector.
    """

    def __init__(self, wavevectors: Floats, omega: NDArray[Any], labels: Mapping[int, str]) -> None:
        self.wavevectors, self.omega, self.labels = wavevectors, omega, dict(labels)

    def __repr__(self) -> str:
        gaps = ", ".join(f"{gap.lower:.6g} to {gap.upper:.6g}" for gap in self.gaps) or "none"
        return f"BandStructure({self.f.shape[1]} bands, {len(self.f)} wavevectors, gaps: {gaps})"

    @property
    def f(self) -> Floats:
        """[k, band]: the frequencies Re ω / 2π, in increasing order at each wavevector."""
        return np.asarray(self.omega.real / (2 * math.pi))

    @property
    def gaps(self) -> list[Gap]:
        """The ranges between bands that no wavevector of the path reaches, if wider than 0.1%."""
        tops, bottoms = self.f.max(axis=0).tolist(), self.f.min(axis=0).tolist()
        gaps = map(Gap, range(len(tops)), tops, bottoms[1:])
        return [gap for gap in gaps if gap.upper > gap.lower and gap.ratio > _NARROWEST]


def band_structure(
    semi: Semidiscretization,
    wavevectors: ArrayLike | str | None,
    count: int,
    *,
    steps: int = 10,
    near: float | None = None,
    progress: bool = True,
) -> BandStructure:
    """The lowest `count` bands of a linear equation on a periodic mesh.

    At Γ, the bands that start from zero are listed with the frequency 0. Sources and the `bloch`
    of `semi` are ignored.

    Args:
        wavevectors: an (n, dimension) array of angular wavevectors; or the names of a path's
            corners, such as "GXMG" or "GMKG"; or None for the lattice's usual path.
        steps: between two named points.
        near: an angular frequency, to get the nearest bands instead. Losses need it.
        progress: whether to show a bar, if standard error is a terminal.
    """
    from sbpfdec.solvers.eigen.search import ModeSearch

    linear_system(semi, "band_structure")
    path = _path(semi, wavevectors, checks.integer("steps", steps, 1))
    search = ModeSearch(semi, "band_structure", count, near, keep_all=False, needs_states=False)
    distinct, places = np.unique(path.wavevectors, axis=0, return_inverse=True)
    rows = []
    for k in tracked(distinct, len(distinct), "wavevectors", checks.flag("progress", progress)):
        rows.append(search.at(k).omega if near else _lowest(search, semi.mesh.periods, k))
        search.require_count(len(rows[-1]))
    return BandStructure(path.wavevectors, np.array(rows)[places.ravel()], path.labels)


def _path(semi: Semidiscretization, given: ArrayLike | str | None, steps: int) -> Path:
    mesh = semi.mesh
    if not mesh.periods.any():
        raise ValueError("band_structure needs a mesh with periodic sides, but this one has none")
    if given is None or isinstance(given, str):
        return named_path(given, mesh.periods, steps)
    wavevectors = mesh.point_array("wavevectors", real_array("wavevectors", given))
    if not len(wavevectors):
        raise ValueError(f"wavevectors must hold at least one, got {given!r}")
    return Path(
        np.array([checked_wavevector("wavevectors", k, mesh) for k in wavevectors.tolist()]), {}
    )


def _lowest(search: "ModeSearch", periods: Floats, wavevector: Floats) -> NDArray[Any]:
    """A search leaves out static fields, and at Γ the bands that start from zero are among them.
    They show a little way off, where their frequencies grow in proportion to the wavevector."""
    angles = np.angle(np.exp(1j * (periods @ wavevector)))
    size = float(np.linalg.norm(angles))
    if size >= _NEAR_CENTRE:
        return search.at(wavevector).omega
    is_centre = size < 1e-12
    direction = periods.any(axis=1) * 1.0 if is_centre else angles / size
    step = np.linalg.pinv(periods) @ direction * _NEAR_CENTRE
    here, off = search.at(wavevector * (not is_centre)).omega, search.at(step).omega
    if is_centre:
        missing = np.zeros(np.count_nonzero(off.real < here.real.min(initial=np.inf) / 2))
    else:
        linear = off[search.at(2 * step).omega.real > 1.9 * off.real]
        found = np.count_nonzero(here.real <= 1.01 * linear.real.max(initial=0))
        missing = linear[: len(linear) - found] * (size / _NEAR_CENTRE)
    return np.sort(np.append(missing, here))[: search.count]
