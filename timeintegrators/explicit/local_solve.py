"""The implicit midpoint rule for one group of fields, as expressions that the kernels run.

While the other group stands still, a group obeys x' = L x + f, where every loop in L is local.
Its value halfway through a step of length 2τ is x + τ G (L x + f), with G = (1 − τ L)⁻¹, which is
a small matrix at each node. Away from layers and lossy media G is 1, and nothing is added.

Elements share the nodes of an averaged component, and each keeps auxiliary fields of its own
there. Those are eliminated first, with the averaged one standing still. What remains is a number
at each node, which is averaged like the rate. After the join the auxiliary fields respond to the
change of the averaged component.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.products import integrated_axes
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation, Stage
from sbpfdec.schemes.fdec.system import System
from sbpfdec.timeintegrators.explicit import local_terms as local
from sbpfdec.timeintegrators.explicit.groups import Group

_STIFF = 100.0  # times the step: a damping rate beyond which the midpoint rule hardly damps


class _Solution(NamedTuple):
    """Attributes:
    rates: G (L x + f).
    responses: what a change of the averaged components adds to the others' rates.
    after_join: if not empty, the averaged components' `rates` lack their G, and this applies it.
    """

    rates: dict[int, Node]
    responses: dict[int, Node]
    after_join: dict[int, Node]


def implicit_stages(
    system: System,
    group: Group,
    rates: Mapping[int, Node],
    u: Floats,
    tau: float,
    length: float,
) -> list[Stage]:
    """Advance `group` in place, by `length` times its rate at x + τ x'. That is a step of the
    midpoint rule if `length` is 2τ, and of the backward Euler method if it is τ."""
    solution = _solve(system, group, rates, tau)
    stage = Stage(Program(system.layout), u, u, length, u)
    outputs, stages = dict(solution.rates), []
    for index, response in solution.responses.items():
        earlier = local.multiple(response, -tau / length)
        outputs[index] = local.added(response.kinds, [outputs[index], earlier])
    if solution.after_join:
        joined, work = {i: outputs.pop(i) for i in group.averaged}, system.storage.zeros()
        stages.append(Stage(driven_program(system, joined), u, work))
    if outputs:
        stages.append(stage._replace(program=driven_program(system, outputs)))
    if solution.after_join:
        program = system.program(solution.after_join, forced=False)
        stages.append(stage._replace(program=program, source=work))
    if solution.responses:
        program = system.program(solution.responses, forced=False)
        stages.append(stage._replace(program=program, gain=tau))
    return stages


def driven_program(system: System, outputs: Mapping[int, Node]) -> Program:
    """A program that may work in place, for `outputs` that still hold their signals."""
    nonlinear = (node for node in ex.walk(outputs.values()) if isinstance(node, ex.Pointwise))
    if any(isinstance(node, ex.Signal) for node in ex.walk(nonlinear)):
        raise ValueError(
            "Leapfrog() cannot take a source that reaches a nonlinear term through an auxiliary "
            "field, as one in or beside a PML does; move the source, or use CarpenterKennedy2N54()"
        )
    storage = system.storage
    plain = local.rewritten(
        outputs, lambda n: ex.zero(n.kinds) if isinstance(n, ex.Signal) else None
    )
    joinings = averaging(storage, [index for index in system.joined if index in outputs])
    code = compiled(storage, storage, plain, in_place=True)
    return Program(system.layout, code, joinings, system.signals.forcing_of(outputs))


def relaxation(system: System, group: Group, u: Floats, dt: float) -> list[Stage]:
    """Let what a good conductor damps within a fraction of a step decay at once.

    The midpoint rule follows the slow solution at any damping, but lets such a transient flip its
    sign from step to step instead of removing it. Only an initial state holds one.
    """
    everything, rates = dict(enumerate(system.storage.unknowns)), {}
    for index in group.members:
        terms = local.linear_in(system.rates[index], everything, local=True)
        is_stiff = local.coefficients(terms).get(index, np.zeros(())) * dt < -_STIFF
        if system.layout.world.any(is_stiff.any()):
            rates[index] = local.weighted(system.layout, terms, np.asarray(is_stiff, np.float64))
    loops = ([index for index in loop if index in rates] for loop in group.loops)
    stiff = Group([i for i in group.averaged if i in rates], [loop for loop in loops if loop])
    return implicit_stages(system, stiff, rates, u, 1e4 * dt, 1e4 * dt) if rates else []


def _solve(system: System, group: Group, rates: Mapping[int, Node], tau: float) -> _Solution:
    layout, unknowns, graph = system.layout, system.storage.unknowns, local.Graph()
    solved: dict[int, Node] = {}
    middles: dict[int, Node] = {}
    responses: dict[int, Node] = {}
    changes: dict[int, Node] = {index: unknowns[index] for index in group.averaged}
    for loop in group.loops:
        matrix = {key: -tau * values for key, values in local.loop_matrix(rates, loop).items()}
        for i in loop:
            matrix[i, i] = np.asarray(1 + matrix.get((i, i), 0.0))
            _check_pivot(system, i, matrix[i, i])
        gains = local.inverse(matrix, loop)
        start = {i: graph.at(rates[i], middles) for i in loop}
        guess = _product(system, gains, start)
        corrections = _corrections(system, rates, matrix, start, guess, tau)
        solved |= {i: local.added(rates[i].kinds, [guess[i], corrections[i]]) for i in loop}
        changed = _product(system, gains, {i: local.linear_in(rates[i], changes) for i in loop})
        for i in loop:
            middles[i] = local.added(rates[i].kinds, [unknowns[i], local.multiple(solved[i], tau)])
            if not ex.is_zero(changed[i]):
                responses[i], changes[i] = changed[i], local.multiple(changed[i], tau)

    solved |= {index: graph.at(rates[index], middles) for index in group.averaged}
    feedback = {index: local.linear_in(rates[index], changes) for index in group.averaged}
    own: dict[int, Floats] = {}
    for index, terms in feedback.items():
        own[index] = np.asarray(1 - tau * local.coefficients(terms).get(index, np.zeros(())))
        _check_pivot(system, index, own[index])
    if any(not _commutes(system, index, values) for index, values in own.items()):
        return _Solution(solved, responses, _after_join(system, feedback, own, tau))
    for index, pivot in own.items():
        # The derivatives are multiplied by the gain as they are, and need no correction.
        terms = local.linear_in(rates[index], {index: unknowns[index]})
        guess = {index: local.weighted(layout, terms, 1 / pivot)}
        correction = _corrections(
            system, rates, {(index, index): pivot}, {index: terms}, guess, tau
        )
        rate = local.added(terms.kinds, [solved[index], correction[index]])
        solved[index] = local.weighted(layout, rate, 1 / _averaged(system, index, pivot))
    return _Solution(solved, responses, {})


def _after_join(
    system: System, feedback: Mapping[int, Node], pivots: Mapping[int, Floats], tau: float
) -> dict[int, Node]:
    """G as expressions in the joined rates, where it does not commute with the join. Joining the
    result again gives G to second order, and is stable if the damping makes no large jump."""
    layout, unknowns = system.layout, system.storage.unknowns
    guess = {i: local.weighted(layout, unknowns[i], 1 / pivot) for i, pivot in pivots.items()}
    result = {}
    for i, pivot in pivots.items():
        if layout.world.any((np.abs(pivot - _averaged(system, i, pivot)) > 1).any()):
            raise ValueError(
                "Leapfrog() cannot take this step: damping beyond 2 / dt varies along a hanging "
                "face, or jumps between the elements of a curved 3D mesh. Keep the edges of "
                "refined regions out of layers and off good conductors, or use a smaller dt"
            )
        coupled = local.multiple(local.linear_in(feedback[i], guess), tau)
        residual = [unknowns[i], coupled, local.multiple(guess[i], -1.0)]
        damped = functools.reduce(
            np.maximum, (local.by_element(one - 1) for one in pivots.values())
        )
        correction = local.multiple(
            local.added(coupled.kinds, residual), (damped > 0) / (1 + damped)
        )
        result[i] = local.added(coupled.kinds, [guess[i], correction])
    return result


def _corrections(
    system: System,
    rates: Mapping[int, Node],
    matrix: local.NodalMatrix,
    right_side: Mapping[int, Node],
    guess: dict[int, Node],
    tau: float,
) -> dict[int, Node]:
    """What one step of Richardson's iteration for (1 − τ L) x = `right_side` adds to a `guess`,
    in the elements where the nodal `matrix` is not exactly 1 − τ L. It restores the second order,
    and its weight is small enough for any damping."""
    inexact, weight = local.is_inexact(system.layout, rates, matrix), np.ones(())
    if not system.layout.world.any(inexact.any()):
        return {i: ex.zero(x.kinds) for i, x in guess.items()}
    for i in guess:
        weight = np.minimum(weight, 1 / local.by_element(matrix[i, i]))
    corrections = {}
    for i, x in guess.items():
        coupled = local.multiple(local.linear_in(rates[i], guess), tau)
        residual = local.added(x.kinds, [right_side[i], coupled, local.multiple(x, -1.0)])
        corrections[i] = local.multiple(residual, inexact * weight)
    return corrections


def _check_pivot(system: System, index: int, pivot: Floats) -> None:
    if system.layout.world.any((pivot < 0.5).any()):
        raise ValueError(
            f"{system.names[index]} grows faster than Leapfrog() can follow at this step; "
            "give a smaller dt"
        )


def _product(
    system: System, matrix: local.NodalMatrix, vector: Mapping[int, Node]
) -> dict[int, Node]:
    layout, terms = system.layout, {index: list[Node]() for index in vector}
    for (i, j), values in matrix.items():
        # A weight is applied at the nodes if either component has its values there.
        common = "".join(map(max, vector[i].kinds, vector[j].kinds))
        term = local.weighted(layout, local.converted(layout, vector[j], common), values)
        terms[i].append(local.converted(layout, term, vector[i].kinds))
    return {index: local.added(vector[index].kinds, terms[index]) for index in vector}


def _join(storage: Storage, values: Floats) -> Floats:
    """[element, node, ...] for a storage's only component, joined."""
    vector = storage.zeros()
    storage.write(vector, 0, slice(None), values)
    Operation(Program(storage.layout, joinings=averaging(storage, [0])))(vector, vector)
    return storage.read(vector, 0)


def _averaged(system: System, index: int, values: Floats) -> Floats:
    """A coefficient at the nodes, averaged between elements as component `index` is."""
    layout, component = system.layout, system.storage.components[index]
    if not values.ndim or not layout.world.any((values != 1).any()):
        return values
    # A join that mixes components cannot do it, so a scalar's stands in.
    is_mixed = bool(component.coupling)
    storage = (
        Storage(layout, [Component(layout.nodal)]) if is_mixed else system.storage.alone(index)
    )
    along = integrated_axes(storage.components[0].kinds)
    varying = [axis for axis in along if layout.world.any(ex.varies(values, axis))]
    sizes = (
        1 if a in along and a not in varying else n
        for a, n in enumerate(layout.shape(layout.nodal))
    )
    # A join zeroes the essential nodes, so it is given the excess over 1.
    excess = np.subtract(values, 1, out=np.empty((layout.count, *sizes)))
    result = excess.copy() if varying else excess
    # Along an H direction there is one node more than a join holds, so it takes two joins.
    for ends in itertools.product((slice(-1), slice(1, None)), repeat=len(varying)):
        chosen = dict(zip(varying, ends, strict=True))
        part = (slice(None), *(chosen.get(axis, slice(None)) for axis in range(layout.dimension)))
        result[part] = _join(storage, excess[part])[tuple(map(slice, excess[part].shape))]
    result += 1
    return result


def _commutes(system: System, index: int, values: Floats) -> bool:
    """Whether multiplying by the coefficient commutes with the join. It must be constant over each
    hanging face, on both of its sides, and the join must not mix components."""
    layout, faces = system.layout, system.storage.hanging.get(index)
    component = system.storage.components[index]
    if component.coupling:
        return not layout.world.any((values != 1).any())
    if not faces or not values.ndim:
        return True
    storage, shape = system.storage.alone(index), (layout.count, *layout.shape(component.kinds))
    nodal = np.broadcast_to(values, (layout.count, *layout.shape(layout.nodal)))
    weights, vector = nodal[tuple(slice(size) for size in shape)], storage.zeros()
    noise = np.sin(1e3 * np.arange(np.prod(shape))).reshape(shape)
    before, after = _join(storage, noise * weights), _join(storage, noise) * weights
    storage.write(vector, 0, slice(None), np.abs(before - after) / weights)
    return not layout.world.any((vector[faces.positions] > 1e-10).any())
