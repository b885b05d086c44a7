"""The key `time` of a YAML run, with those that go with it."""

import os
from collections.abc import Iterable, Mapping
from time import monotonic
from typing import Any

from sbpfdec.callbacks import AnalysisCallback, Callback
from sbpfdec.core import checks
from sbpfdec.core.overrides import applied, current
from sbpfdec.runs.yaml.builder import (
    Builder,
    checked,
    without_displaced,
)
from sbpfdec.runs.yaml.callbacks import Callbacks
from sbpfdec.runs.yaml.model import Model
from sbpfdec.runs.yaml.resonances import resonance_probe
from sbpfdec.runs.yaml.syntax.literals import duration
from sbpfdec.runs.yaml.syntax.nodes import MappingNode, Node, ScalarNode
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.solution import Solution
from sbpfdec.solvers.time_loop import solve
from sbpfdec.timeintegrators import TimeIntegrator

_STEP_KEYS = ("dt", "cfl", "rtol", "atol")


class Stepping:
    """The arguments of `solve`."""

    def __init__(self, build: Builder, model: Model, keys: Mapping[str, Node], folder: str) -> None:
        self._build, self._node = build, keys["time"]
        time = without_displaced(
            self._node.mapping(["integrator", *_STEP_KEYS, "wall_time"], ["span"])
        )
        self._keys = {key: node for key, node in time.items() if key == "span" or not node.is_null}
        self._span = self._read_span(time["span"])
        self._options: dict[str, Any] = {}
        for key in filter(self._keys.__contains__, _STEP_KEYS):
            with time[key].locating_errors():
                self._options[key] = checks.positive(key, time[key].number(build.constants))
        steps = list(self._options)
        if len(steps) > 1 and steps[0] in ("dt", "cfl"):
            raise time[steps[1]].error(f"give {steps[0]} or {steps[1]}, not both")
        self._deadline = current().deadline
        if "wall_time" in self._keys:
            with time["wall_time"].locating_errors():
                own = monotonic() + duration("wall_time", time["wall_time"].string())
            self._deadline = min(own, self._deadline or own)
        if "integrator" in self._keys:
            method = build.named("integrator", "integrator", time["integrator"])
            self._options["integrator"] = checked(method, TimeIntegrator, time["integrator"])
        if "restart" in keys:
            self._options["restart"] = checkpoint = os.path.expanduser(keys["restart"].path())
            if not os.path.exists(checkpoint):
                raise keys["restart"].error(f"{checkpoint}: no such file")

        defaults = {"output_directory": folder, "exact": model.exact}
        self.callbacks = Callbacks(
            build, keys.get("callbacks"), defaults, ["modes"] * ("eigenmodes" in keys)
        )
        if model.exact and not any(
            isinstance(c, AnalysisCallback) for c in self.callbacks.values()
        ):
            self.callbacks.add("analysis", AnalysisCallback(model.exact, output_directory=folder))
        if "resonances" in keys:
            is_even = not any(callback.dt for callback in self.callbacks.values())
            is_even &= "dt" in steps or (model.is_surely_linear and steps in ([], ["cfl"]))
            probe = resonance_probe(build, keys["resonances"], model, self._span, is_even, folder)
            self.callbacks.add("resonances", probe)

    def solve(self, semi: Semidiscretization, more: Iterable[Callback]) -> Solution:
        callbacks = [*self.callbacks.values(), *more]
        # With solve's own wall_time, half a run would be drawn and reported as finished.
        settings = current()
        earlier, settings.deadline = settings.deadline, self._deadline
        try:
            with self._build.locating_errors(None, self._keys), applied(settings):
                return solve(semi, self._span, callbacks=callbacks, **self._options)
        finally:
            settings.deadline = earlier

    def _read_span(self, node: Node) -> tuple[float, float]:
        if isinstance(node, MappingNode | ScalarNode):
            raise node.mismatch("the list [start, end]")
        start, end = (item.number(self._build.constants) for item in node.sequence(2))
        if end < start:
            raise node.error(f"span must not end before it starts, got [{start:g}, {end:g}]")
        return start, end
