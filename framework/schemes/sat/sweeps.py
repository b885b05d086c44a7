"""The kernels of a model, bound to a mesh, and the order in which a stage runs them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.conservation.boundaries import Dirichlet
from sbpfdec.operators.kernels.codegen.code import Code
from sbpfdec.operators.kernels.codegen.kernel import Call, Kernel
from sbpfdec.operators.kernels.ownership import aligned_zeros
from sbpfdec.schemes.sat.faces import Batch, Faces
from sbpfdec.schemes.sat.kernels import elements, pointwise
from sbpfdec.schemes.sat.kernels import faces as face_kernels
from sbpfdec.schemes.sat.kernels.block import Variant
from sbpfdec.schemes.sat.layout import SeparateLayout
from sbpfdec.schemes.sat.model import Coupling, Model
from sbpfdec.schemes.sat.options import ShockCapturing
from sbpfdec.schemes.sat.tables import Arguments
from sbpfdec.schemes.scheme import Update

_BLOCKS_PER_THREAD = 32  # of faces


class Sweeps:
    """Each kernel is written and bound when it is first needed.

    Attributes:
        flag: its first entry is set by a kernel that meets an inadmissible state.
    """

    def __init__(self, model: Model, layout: SeparateLayout) -> None:
        self._model, self._layout, self._tables = model, layout, layout.tables
        self._variant = Variant(layout.dimension, layout.lanes, layout.is_curved)
        self.flag = np.zeros(layout.lanes)
        self._boundary_time: float | None = None
        self._indicators: dict[ShockCapturing, Callable[[Floats], Floats]] = {}

    def stage(self, update: Update, t: float) -> None:
        source, target, gain = update.source, update.target, update.gain
        self._update_boundary_data(t)
        if self._model.shocks:
            self._alpha[:] = self.shock_indicator(source, self._model.shocks)
        other = source if update.other is None else update.other
        weights = update.source_weight, 0.0 if update.other is None else update.other_weight
        self._inviscid(
            source,
            t,
            target=target,
            gain=gain,
            other=other,
            source_weight=weights[0],
            other_weight=weights[1],
        )
        if self._model.law.gradients:
            self._gradient(source, t)
            self._viscous(self._viscous_fluxes, t, target=target, gain=gain)
        if self._model.sources:
            self._source(source=source, target=target, gain=gain, time=t)

    def prepare(self) -> None:
        """Write all that a stage needs, so that mistakes in users' functions show now."""
        model = self._model
        _ = self._inviscid, self._speeds, model.sources and self._source
        _ = model.law.gradients and (self._gradient, self._viscous)
        if model.shocks:
            self._indicators[model.shocks] = self._shock_indicator(model.shocks)

    def rates(self, u: Floats) -> Floats:
        """[kind, slot]: what `cfl` divides, and the largest rates of waves and of diffusion."""
        call, rates = self._speeds
        call(source=u)
        return rates

    def shock_indicator(self, u: Floats, options: ShockCapturing) -> Floats:
        """[slot]: the share of finite volumes. The result is overwritten by the next call."""
        if options not in self._indicators:
            self._indicators[options] = self._shock_indicator(options)
        return self._indicators[options](u)

    def refinement_indicator(self, u: Floats, kind: str, field: str) -> Floats:
        """[slot]: the field's largest "value", or the estimate of "loehner"."""
        if kind == "loehner":
            self._require_inner_nodes("Löhner's indicator")
        values = np.zeros(self._layout.padded)
        table = self._tables.triples | {"indicator": values}
        self._on_elements(pointwise.refinement_indicator, table, kind, field)(source=u)
        return values

    @functools.cached_property
    def check(self) -> Call:
        return self._on_elements(pointwise.validity, {})

    @functools.cached_property
    def limit(self) -> Call:
        assert self._model.limiter is not None
        return self._on_elements(pointwise.limiter, {"threshold": self._model.limiter.threshold})

    @functools.cached_property
    def _faces(self) -> Faces:
        return Faces(self._layout, [sides for _, sides in self._model.boundaries])

    @functools.cached_property
    def _alpha(self) -> Floats:
        return np.zeros(self._layout.padded)

    @functools.cached_property
    def _viscous_fluxes(self) -> Floats:
        return aligned_zeros(self._model.viscous.inputs * self._layout.arguments["stride"])

    @functools.cached_property
    def _inviscid(self) -> "_Sweep":
        model, layout = self._model, self._layout
        table = self._tables.differencing if model.volume_flux else self._tables.weak_form
        if model.shocks:
            table = table | {"alpha": self._alpha}
            table |= {"subcell_normals": layout.subcell_normals()} if layout.is_curved else {}
        return self._sweep(elements.inviscid, model.inviscid, table)

    @functools.cached_property
    def _gradient(self) -> "_Sweep":
        table = self._tables.gradient | {"target": self._viscous_fluxes}
        return self._sweep(elements.gradient, self._model.gradient, table)

    @functools.cached_property
    def _viscous(self) -> "_Sweep":
        return self._sweep(elements.viscous, self._model.viscous, self._tables.weak_form)

    @functools.cached_property
    def _source(self) -> Call:
        x = self._layout.by_node(self._layout.position_array(slice(None)))
        return self._on_elements(pointwise.source, {"x": x})

    @functools.cached_property
    def _speeds(self) -> tuple[Call, Floats]:
        rates = np.zeros((3, self._layout.padded))
        outputs = dict(zip(("cfl", "waves", "diffusion"), rates, strict=True))
        return self._on_elements(pointwise.speeds, self._tables.speeds | outputs), rates

    @functools.cached_property
    def _boundary_data(self) -> list[Floats]:
        """For each of the faces' `sides`, [block, node, component, lane]."""
        size, lanes = self._model.law.size, self._layout.lanes
        batches = (side.batch for side in self._faces.sides)
        return [np.zeros((one.blocks, one.arguments["nodes"], size, lanes)) for one in batches]

    def _update_boundary_data(self, t: float) -> None:
        if t == self._boundary_time or not self._model.boundaries:
            return
        is_first = self._boundary_time is None
        for side, target in zip(self._faces.sides, self._boundary_data, strict=True):
            condition = self._model.boundaries[side.number][0]
            if isinstance(condition, Dirichlet) and (is_first or not condition.is_constant):
                given = condition.fields(self._model.setup.law, side.x, t)
                state = self._model.law.state_at(repr(condition), given, side.x, check=is_first)
                if is_first:
                    self._model.law.require_positive(repr(condition), state)
                target[:] = self._layout.blocked(np.moveaxis(state, 0, -1))
        self._boundary_time = t

    def _shock_indicator(self, options: ShockCapturing) -> Callable[[Floats], Floats]:
        self._require_inner_nodes("the shock indicator")
        layout, faces = self._layout, self._faces
        # After the slots' values come those of other ranks, and a zero for the domain's sides.
        values = np.zeros(layout.padded + faces.halo.count + 1)
        own, arriving = values[: layout.padded], values[layout.padded : -1]
        table = self._tables.modes | vars(options) | {"indicator": own}
        call = self._on_elements(pointwise.shock_indicator, table, options.variable)
        neighbours, coarse, fine = faces.neighbour_values()

        def indicator(u: Floats) -> Floats:
            call(source=u)
            if options.alpha_smooth:
                faces.halo.fetch_values(own, arriving)
                nearby = values.take(neighbours).max(axis=0)
                np.maximum.at(nearby, coarse, values.take(fine))
                np.maximum(own[: layout.count], nearby / 2, out=own[: layout.count])
            return own

        return indicator

    def _require_inner_nodes(self, user: str) -> None:
        if (points := min(self._tables.shape)) < 3:
            raise ValueError(f"{user} needs an operator of at least 3 points, got {points}")

    def _kernel(self, key: object, write: Callable[..., None], *details: Any) -> Kernel:
        known, key = self._model.kernels, (write, self._variant, key)
        if key not in known:
            code = Code(self._variant.lanes)
            write(code, self._variant, *details)
            known[key] = Kernel(code)
        kernel: Kernel = known[key]
        return kernel

    def _on_elements(self, write: Callable[..., None], table: Arguments, *details: Any) -> Call:
        kernel, layout = self._kernel(details, write, self._model, *details), self._layout
        arguments = layout.arguments | table | {"flag": self.flag}
        return Call(kernel, layout.blocks, arguments, layout.threads)

    def _sweep(self, write: Callable[..., None], coupling: Coupling, table: Arguments) -> "_Sweep":
        model, faces = self._model, self._faces
        extra = np.zeros((coupling.inputs, faces.extra_size))
        shared = faces.shared | {"extra": extra}

        def on_faces(kernel: Kernel, batch: Batch, **more: Floats) -> Call:
            most = max(1, batch.blocks // _BLOCKS_PER_THREAD)
            threads = self._layout.threads if most > 1 else lambda: 1
            return Call(kernel, batch.blocks, shared | batch.arguments | more, threads)

        calls = [
            on_faces(self._kernel(coupling.name, face_kernels.mortar, coupling), batch)
            for batch in faces.mortars
        ]
        # Every rank writes every condition, so that all of them meet a mistake together.
        side_kernels = [
            self._kernel((coupling.name, number), face_kernels.side, model, coupling, condition)
            for number, (condition, _) in enumerate(model.boundaries)
        ]
        for side, data in zip(faces.sides, self._boundary_data, strict=True):
            calls.append(on_faces(side_kernels[side.number], side.batch, data=data))
        return _Sweep(
            faces, extra, calls, self._on_elements(write, table | faces.arguments | shared)
        )


class _Sweep:
    """Traces from other ranks, then mortars and sides, then the elements."""

    def __init__(
        self, faces: Faces, extra: Floats, on_faces: list[Call], on_elements: Call
    ) -> None:
        self._halo, self._extra, self._on_faces, self._on_elements = (
            faces.halo,
            extra,
            on_faces,
            on_elements,
        )

    def __call__(self, source: Floats, t: float, **values: Any) -> None:
        self._halo.fetch_traces(source, self._extra)
        for call in self._on_faces:
            call(source=source, time=t)
        self._on_elements(source=source, **values)
