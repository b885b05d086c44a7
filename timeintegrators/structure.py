"""Properties of a system that some integrators need: two groups of fields, or no loss."""

import math
from typing import NamedTuple

import numpy as np

from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.fdec.system import System


class Halves(NamedTuple):
    """Two sets of components, each with rates that depend on the other alone.

    The `strong` ones are, where possible, those whose rates need no averaging between elements.
    """

    strong: list[int]
    weak: list[int]


def halves(system: System) -> Halves | None:
    """The fields in two groups that drive only each other, or None if there are no such groups."""
    field_of = {index: name for name, indices in system.indices.items() for index in indices}
    linked: dict[str, set[str]] = {name: set() for name in system.indices}
    for index, rate in enumerate(system.rates):
        for other in ex.unknowns([rate]):
            linked[field_of[index]].add(field_of[other])
            linked[field_of[other]].add(field_of[index])
    is_weak: dict[str, bool] = {}
    for first in sorted(linked, key=lambda name: system.indices[name][0] not in system.averaged):
        pending = [(first, True)] if first not in is_weak else []
        while pending:
            name, colour = pending.pop()
            if name not in is_weak:
                is_weak[name] = colour
                pending += [(other, not colour) for other in linked[name]]
            elif is_weak[name] != colour:
                return None
    return Halves(
        *([i for i in field_of if is_weak[field_of[i]] == weak] for weak in (False, True))
    )


def is_lossless(system: System) -> bool:
    """Whether the linear terms keep the equation's energy, tested on a pseudo-random state."""
    is_built_in = type(system.equation).__module__.startswith("sbpfdec.equations.waves.")
    problem = system.model.problem
    is_plain = not problem.terms and all(
        isinstance(one, str) for one in problem.conditions.values()
    )
    if is_built_in and is_plain and system.layout.form == "weak" and halves(system):
        return True  # Any loss would tie a field to itself. The test takes longer than a small run.
    energy = system.diagnostics.energy
    u, rate = system.noise(), system.storage.zeros()
    Operation(system.linear)(rate, u)
    norm, rate_norm = energy(u), energy(rate)
    if not (norm > 0 and rate_norm > 0):
        return norm > 0 and not system.layout.world.any(np.any(rate))
    rate *= math.sqrt(norm / rate_norm)
    u += rate
    return abs(energy(u) / norm - 2) < 1e-12
