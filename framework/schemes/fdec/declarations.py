"""Checks of what an equation declares, so that its author's mistakes are named where they are."""

from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.equations.equation import Equation, Wave
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.sources.plane_wave import PlaneWave
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.operators.derham.coefficients import entry, is_scalar, values_of
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.schemes.fdec.model import Model, is_shared

_JUMP = 1e-6  # relative; less is round-off
_METHODS = {
    "fields": ("grid",),
    "rhs": ("u", "grid"),
    "energy": ("u", "grid"),
    "constraints": ("u", "grid"),
    "observables": ("u", "grid"),
    "flux": ("u", "grid", "axis"),
    "state_from": ("values", "x"),
}


def check_class(equation: object) -> None:
    """What can be told without a mesh."""
    if isinstance(equation, type) and issubclass(equation, Equation):
        name = equation.__name__
        raise TypeError(f"equations must be an Equation such as {name}(), got the class itself")
    if not isinstance(equation, Equation):
        raise TypeError(f"equations must be an Equation such as MaxwellTE(), got {equation!r}")
    title = type(equation).__name__
    for name, arguments in _METHODS.items():
        method = getattr(equation, name)
        if not callable(method):
            raise TypeError(
                f"{title}.{name} must be a method of (self, {', '.join(arguments)}), got {method!r}"
            )
        checks.takes(f"{title}.{name}", method, *arguments)
    dimensions, boundaries = equation.dimensions, equation.boundaries
    if not (_is_list_of(int, dimensions) and dimensions and set(dimensions) <= {1, 2, 3}):
        raise TypeError(
            f"{title}.dimensions must list some of 1, 2 and 3, such as (2,), got {dimensions!r}"
        )
    if not isinstance(boundaries, Mapping) or not all(
        isinstance(names, str) or _is_list_of(str, names) for names in boundaries.values()
    ):
        raise TypeError(
            f"{title}.boundaries must map each name to the fields that vanish there, such as "
            f"{{'free': (), 'fixed': ('u',)}}, got {boundaries!r}"
        )


def check_model(model: Model) -> None:
    """Refuse what cannot be discretized soundly, and warn of what is likely to be a slip."""
    _check_fields(model.equation, model.own)
    _check_joins(model)
    model.grid.check_surfaces()
    model.excitation.check(model.title)
    _check_wave(model)
    _check_weights(model)
    if model.unrated:
        warn(
            f"{model.title} gives no rate for {', '.join(model.unrated)}, which will therefore "
            "stay constant; if that is meant, give the rate 0"
        )


def _check_joins(model: Model) -> None:
    """A weak derivative is complete only once neighbouring elements have added their parts."""
    for name, rate in model.rates.items():
        for node in rate.nodes:
            maps = (part for part in ex.walk([node]) if isinstance(part, ex.Map))
            axes = {
                k for one in maps for k, factors in enumerate(one.factors) if "diff_t" in factors
            }
            if axes and not (
                is_shared(model.fields[name]) and all(node.kinds[k] == "L" for k in axes)
            ):
                raise ValueError(
                    f"{model.title}: the rate of {name} has a weak derivative, so {name} must be "
                    "a continuous field in that derivative's space, but it is "
                    f"{'' if model.fields[name].continuous else 'not continuous, and '}"
                    f"in {model.fields[name].space!r}. Elements that share no values exchange "
                    "nothing; for a discontinuous field, write a ConservationLaw"
                )


def _check_wave(model: Model) -> None:
    conditions = model.problem.conditions.values()
    is_used = any(one == "absorbing" or isinstance(one, Layer) for one in conditions)
    is_used |= any(isinstance(source, PlaneWave) for source in model.problem.sources)
    if is_used and isinstance(model.equation.wave, Wave):
        pair = WavePair(model.equation, model.grid, "a layer, an absorbing side or a plane wave")
        u = State({name: model.state[name] for name in model.own})
        rates = model.equation.rhs(u, model.grid)
        pair.check_speed(rates[pair.strong], rates[pair.weak], u)


def _check_weights(model: Model) -> None:
    """Elements' weak derivatives are averaged with the field's weight. That is right only if the
    weight cancels every jump of the coefficient that multiplies the derivative."""
    layout, marks = model.layout, set[ex.Node]()

    def mark(name: str, argument: Form, compute: Callable[[Form], Form]) -> Form:
        result = compute(argument)
        if not name.startswith("weak"):
            return result
        nodes = [ex.Unknown(node.kinds, -1) for node in result.nodes]
        marks.update(nodes)
        return Form(layout, result.space, nodes)

    shared = [name for name, field in model.fields.items() if is_shared(field)]
    for name, rate in model.traced_rates(mark).items():
        for i, node in enumerate(rate.nodes if name in shared else ()):
            weight = entry(model.fields[name].weight, i, i)
            if any(_jumps(layout, weight * one) for one in _factors(node, marks)):
                warn(
                    f"{model.title}: the weak derivative in the rate of {name} is divided by a "
                    f"coefficient that jumps between elements, but the weight of {name} does not "
                    "jump with it, so waves reflect wrongly there; declare "
                    f"Field({model.fields[name].space!r}, weight=that coefficient)"
                )
                break


def _factors(node: ex.Node, marks: Collection[ex.Node]) -> Iterator[Floats]:
    """The coefficients with which the `marks` enter `node`."""
    if node in marks:
        yield np.ones(())
    elif isinstance(node, ex.Sum):
        for term in node.terms:
            yield from _factors(term, marks)
    elif isinstance(node, ex.Map) and not any(node.factors):
        yield from (node.coefficient * one for one in _factors(node.argument, marks))


def _jumps(layout: Layout, values: Floats) -> bool:
    """Whether nodal values differ between the elements that share a node."""
    world, largest = layout.world, layout.world.max(float(np.abs(values).max()))
    if world.max(float(values.max())) - world.min(float(values.min())) <= _JUMP * largest:
        return False
    storage = Storage(layout, [Component(layout.nodal)])
    before = storage.zeros()
    storage.write(before, 0, slice(None), values)
    after = before.copy()
    Operation(Program(layout, joinings=averaging(storage, [0])))(after, after)
    # Interpolation across a hanging face has an error of its own.
    allowed = 0.05 if len(layout.mesh.hanging) else _JUMP
    return world.any(np.abs(after - before).max() > allowed * largest)


def _check_fields(equation: Equation, fields: Mapping[str, Field]) -> None:
    """Declarations that the discretization would otherwise ignore in silence."""
    title = type(equation).__name__
    for boundary, names in equation.boundaries.items():
        for name in [names] if isinstance(names, str) else names:
            if fields[name].space in ("L2", "points") or not fields[name].continuous:
                raise ValueError(
                    f"{title}.boundaries: {name} cannot be held at zero on {boundary!r}, as only "
                    "continuous fields in H1, Hcurl and Hdiv have a trace. Leave it out: what a "
                    "weak derivative acts on vanishes wherever its partner is not listed"
                )
    for name, field in fields.items():
        # Only numbers are looked at, since they are the same on every rank.
        weight = values_of(field.weight) if is_scalar(field.weight) else np.ones(())
        if weight.ndim == 0 and not 0 <= weight < np.inf:
            raise ValueError(
                f"{title}.fields: the weight of {name} must be finite and not negative, "
                f"got {weight}"
            )


def _is_list_of(kind: type, items: object) -> bool:
    return isinstance(items, list | tuple | set | range) and all(isinstance(i, kind) for i in items)
