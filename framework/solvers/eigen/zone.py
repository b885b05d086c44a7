"""The named points of a lattice's Brillouin zone, and paths through them."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats

GAMMA = "Γ"


class Path(NamedTuple):
    wavevectors: Floats  # [k, axis]
    labels: dict[int, str]  # by the index of a wavevector


def named_points(periods: Floats) -> tuple[dict[str, Floats], str]:
    """The points by name, and the usual path, for the lattice with these rows as its periods."""
    lattice = periods[periods.any(axis=1)]
    reciprocal = 2 * math.pi * np.linalg.pinv(lattice).T
    lengths = np.linalg.norm(lattice, axis=1)
    cosines = (lattice @ lattice.T / np.outer(lengths, lengths))[np.triu_indices(len(lattice), 1)]
    is_equal = np.allclose(lengths[:2], lengths[0])
    half = {"X": (0.5, 0, 0), "Y": (0, 0.5, 0), "Z": (0, 0, 0.5), "M": (0.5, 0.5, 0)}
    points: dict[str, tuple[float, ...]]
    if len(lattice) == 1:
        points, path = {"X": half["X"]}, "ΓX"
    elif is_equal and np.isclose(abs(cosines[0]), 0.5) and np.allclose(cosines[1:], 0):
        corner = (2 / 3, 1 / 3 if cosines[0] > 0 else -1 / 3)
        points, path = {"M": (0.5, 0, 0), "K": (*corner, 0)}, "ΓMKΓ"
        if len(lattice) == 3:
            points |= {"A": half["Z"], "L": (0.5, 0, 0.5), "H": (*corner, 0.5)}
            path += "ALHA"
    elif len(lattice) == 2:
        points = {name: half[name] for name in "XYM"}
        path = "ΓXMΓ" if is_equal and np.allclose(cosines, 0) else "ΓXMYΓ"
    elif np.allclose(lengths, lengths[0]) and np.allclose(cosines, 0):
        points, path = half | {"R": (0.5, 0.5, 0.5)}, "ΓXMΓRX"
    else:
        points, path = half | {"R": (0.5, 0.5, 0.5)}, "ΓXMYΓZR"
    vectors = {name: np.array(one[: len(lattice)]) @ reciprocal for name, one in points.items()}
    return {GAMMA: np.zeros(periods.shape[1]), **vectors}, path


def named_path(text: str | None, periods: Floats, steps: int) -> Path:
    """Straight legs of so many `steps` between points such as "GXMG" or "Gamma-X-M-Gamma"."""
    points, usual = named_points(periods)
    letters = re.sub(r"GAMMA|G", GAMMA, (text or usual).upper())
    names = [checks.choice("point of the path", one, points) for one in re.sub(r"\W", "", letters)]
    if not names:
        raise ValueError(
            f"wavevectors must name points of the zone, such as {usual!r}, got {text!r}"
        )
    legs = [
        np.linspace(points[a], points[b], steps, endpoint=False)
        for a, b in itertools.pairwise(names)
    ]
    labels = {steps * k: name for k, name in enumerate(names)}
    return Path(np.vstack([*legs, points[names[-1]]]), labels)
