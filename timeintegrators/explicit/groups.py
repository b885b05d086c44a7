"""The two groups of fields that a leapfrog step advances in turn, when some of them are damped."""

import itertools
import weakref
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.schemes.fdec.linearization import LinearTerms
from sbpfdec.schemes.fdec.system import System, linear_only
from sbpfdec.timeintegrators.explicit.local_terms import (
    Graph,
    Link,
    by_element,
    coefficients,
    is_inexact,
    loop_matrix,
    rewritten,
)

_LARGEST_DRIFTING = 3  # fields


class Group(NamedTuple):
    """Components that are advanced together, while the others stand still.

    Attributes:
        averaged: those whose rates the elements average. They do not act on each other, except
            through the metric of a curved mesh.
        loops: the others, as sets that act on each other, each set after those that it reads.
    """

    averaged: list[int]
    loops: list[list[int]]

    @property
    def members(self) -> list[int]:
        return sorted([*self.averaged, *itertools.chain(*self.loops)])


class Groups(NamedTuple):
    """The `drifting` group takes half a step before and after the `kicked` one's step."""

    drifting: Group
    kicked: Group


_found: weakref.WeakKeyDictionary[System, Groups | None] = weakref.WeakKeyDictionary()


def find_groups(system: System) -> Groups | None:
    """Groups within which every loop of dependencies is linear and free of derivatives, if there
    are any. Of several choices it takes the one that leaves the fewest such loops explicit."""
    if system not in _found:
        _found[system] = _best_groups(system)
    return _found[system]


def _best_groups(system: System) -> Groups | None:
    links = _links(system)
    local = _reachable({i: [j for j in row if row[j] == Link.LOCAL] for i, row in links.items()})
    own = [set(one) for one in system.indices.values() if one[0] not in system.model.auxiliary]
    # The kick would have to take such a field's signal through the weak derivative.
    given = _given_fields(system, links)
    best: tuple[tuple[int, ...], Groups] | None = None
    for count in range(1, _LARGEST_DRIFTING + 1):
        for fields in itertools.combinations(own, count):
            chosen = given.union(*fields)
            tied = chosen | {j for i in chosen for j in local[i] if i in local[j]}
            for drifting in (chosen, tied):
                first = _group(system, links, drifting)
                second = _group(system, links, links.keys() - drifting)
                if not (first and second):
                    continue
                cut = sum(i in local[j] for i in drifting for j in local[i] - drifting)
                is_damped = any(drifting & links[i].keys() for i in drifting)
                cost = (cut, is_damped, len(first.averaged), len(drifting))
                if best is None or cost < best[0]:
                    best = (cost, Groups(first, second))
        if best and not best[0][0]:
            break
    return _with_exact_loops(system, links, best[1]) if best else None


def _given_fields(system: System, links: Mapping[int, Mapping[int, Link]]) -> set[int]:
    """The auxiliary components whose rates are given node by node, as by an incident wave."""
    rates = [node for rate in system.model.rates.values() for node in rate.nodes]
    return {
        index
        for index in system.model.auxiliary
        if not links[index]
        and any(
            isinstance(n, ex.Signal) and not (n.amplitudes.separable and system.is_linear)
            for n in ex.walk([rates[index]])
        )
    }


def _links(system: System) -> dict[int, dict[int, Link]]:
    """How each rate depends on each component, less the terms that are zero in every element, such
    as the product of a layer's damping and the metric of curved elements outside the layer."""
    graph, layout, count = Graph(), system.layout, len(system.rates)
    links = {index: graph.links(rate) for index, rate in enumerate(system.rates)}
    if layout.geometry is None:
        return links
    done: dict[Node, dict[int, Floats]] = {}
    acts = np.zeros((count, count))
    for i, rate in enumerate(system.rates):
        for j, bound in ex.norms(layout, rate, done).items():
            acts[i, j] = bound.any()
    acts = layout.world.max(acts)
    return {
        i: {j: link for j, link in row.items() if acts[i, j] or Link.NONLINEAR in link}
        for i, row in links.items()
    }


def _with_exact_loops(
    system: System, links: Mapping[int, Mapping[int, Link]], groups: Groups
) -> Groups:
    """An oscillator that cannot be solved node by node would gain energy from an approximate
    solution. Its displacement drifts instead, which makes it explicit."""
    rates, drifting = dict(enumerate(system.rates)), set(groups.drifting.members)
    for loop in (one for one in groups.kicked.loops if len(one) > 1):
        inexact = is_inexact(system.layout, rates, loop_matrix(rates, loop))
        if system.layout.world.any(inexact.any()):
            drifting |= {i for i in loop if len(links[i]) == 1 and i not in links[i]}
    first, second = _group(system, links, drifting), _group(system, links, links.keys() - drifting)
    return Groups(first, second) if first and second else groups


def fastest_damping(system: System) -> float:
    """The highest rate at which any component damps itself."""
    own = (coefficients(rate).get(index) for index, rate in enumerate(system.rates))
    rates = [-float(values.min()) for values in own if values is not None]
    return system.layout.world.max(max([0.0, *rates]))


def inexact_damping(system: System, groups: Groups) -> float:
    """The fastest damping in a loop of several components that cannot be solved node by node.
    The step must resolve it."""
    rates, fastest = dict(enumerate(system.rates)), 0.0
    for loop in (one for group in groups for one in group.loops if len(one) > 1):
        matrix = loop_matrix(rates, loop)
        inexact = is_inexact(system.layout, rates, matrix)
        own = (inexact * by_element(matrix[i, i]) for i in loop if (i, i) in matrix)
        fastest = max([fastest, *(float(values.max()) for values in own)])
    return system.layout.world.max(fastest)


def _group(
    system: System, links: Mapping[int, Mapping[int, Link]], members: Collection[int]
) -> Group | None:
    averaged = sorted(set(members).intersection(system.averaged))
    reads = _reachable({i: [j for j in links[i] if j in members] for i in members})
    inner_links = [(i, j) for i in members for j in links[i] if j in members]
    for i, j in inner_links:
        is_in_loop, responds = i in reads[j], j in averaged or reads[j].intersection(averaged)
        if (is_in_loop or responds) and links[i][j] != Link.LOCAL:
            return None
    # On a curved mesh the metric couples the components of a vector.
    coupled = {i for i in averaged if system.storage.components[i].coupling}
    if not members or any(reads[i].intersection(averaged) - {i} - coupled for i in averaged):
        return None
    rest = set(members).difference(averaged)
    reads = _reachable({i: [j for j in links[i] if j in rest] for i in rest})
    loops = {frozenset({i} | {j for j in reads[i] if i in reads[j]}) for i in rest}
    ordered = sorted(loops, key=lambda loop: (len(reads[min(loop)] | loop), min(loop)))
    return Group(averaged, [sorted(loop) for loop in ordered])


def _reachable(edges: Mapping[int, Iterable[int]]) -> dict[int, set[int]]:
    """The transitive closure, by Warshall's algorithm."""
    result = {i: set(targets) for i, targets in edges.items()}
    for k, onward in result.items():
        for targets in result.values():
            if k in targets:
                targets |= onward
    return result


def explicit_rates(system: System, groups: Groups) -> dict[int, Node]:
    """The terms by which each group drives the other. Only these limit the step."""
    rates: dict[int, Node] = {}
    for members in (groups.drifting.members, groups.kicked.members):

        def without_own(node: Node, members: list[int] = members) -> Node | None:
            is_own = isinstance(node, ex.Unknown) and node.index in members
            return ex.zero(node.kinds) if is_own else None

        rates |= rewritten({i: system.rates[i] for i in members}, without_own)
    # What nothing reads does not change the spectrum, but could hide it from power iteration.
    read = ex.unknowns(rates.values())
    return {i: rates[i] if i in read else ex.zero(rates[i].kinds) for i in sorted(rates)}


def explicit_terms(system: System, groups: Groups) -> LinearTerms:
    """The linear ones among the `explicit_rates`."""
    rates = rewritten(explicit_rates(system, groups), linear_only)
    return LinearTerms(system, list(rates.values()), "between the groups")
