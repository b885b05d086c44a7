"""A run that is described in YAML. All of the file is checked before anything is computed."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

from sbpfdec.callbacks import AnalysisCallback, Callback
from sbpfdec.core import checks, registry
from sbpfdec.core.overrides import applied, current
from sbpfdec.runs.yaml.builder import (
    Builder,
    checked,
    is_built_in,
    one_or_more,
    split_name,
    without_displaced,
)
from sbpfdec.runs.yaml.literals import duration, scalar
from sbpfdec.runs.yaml.model import OPTIONAL_KEYS, REQUIRED_KEYS, Model
from sbpfdec.runs.yaml.nodes import ConfigError, MappingNode, Node, ScalarNode
from sbpfdec.runs.yaml.overrides import overridden
from sbpfdec.runs.yaml.plots import Plots
from sbpfdec.runs.yaml.reader import read_yaml
from sbpfdec.runs.yaml.spectra import mode_finder, resonance_probe
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.solution import Solution
from sbpfdec.solvers.time_loop import solve
from sbpfdec.timeintegrators import TimeIntegrator

_STEP_KEYS = ("dt", "cfl", "rtol", "atol")
_TIME_KEYS = ("time", "callbacks", "resonances", "restart")
KEYS = (
    *("constants", *REQUIRED_KEYS, *OPTIONAL_KEYS),
    *(*_TIME_KEYS, "eigenmodes", "plots", "output_directory"),
)


def run_yaml(
    path: str | os.PathLike[str], texts: Iterable[str], overrides: Mapping[str, object]
) -> dict[str, Any]:
    """What the run made, by the names that an elixir would give it."""
    try:
        return _run(overridden(read_yaml(path), texts, overrides, KEYS))
    except ConfigError as error:
        vars(error).pop("__notes__", None)  # They advise on functions written in Python.
        raise


def _run(root: Node) -> dict[str, Any]:
    given = root.mapping(KEYS, REQUIRED_KEYS)
    keys = {key: node for key, node in given.items() if key in REQUIRED_KEYS or not node.is_null}
    if "time" not in keys:
        if "eigenmodes" not in keys:
            raise root.error("the key 'time' is missing; write, for example, time: {span: [0, 1]}")
        for key in filter(keys.__contains__, _TIME_KEYS):
            raise keys[key].error(f"{key} needs the key 'time', which is missing")
    build = Builder(_constants(keys["constants"]) if "constants" in keys else {})
    model = Model(build, keys)
    folder = keys["output_directory"].path() if "output_directory" in keys else "out"
    stepping = _Stepping(build, model, keys, folder) if "time" in keys else None
    find_modes = mode_finder(build, keys["eigenmodes"]) if "eigenmodes" in keys else None
    plots = Plots(build, keys, stepping.callbacks if stepping else {}, Path(folder))

    semi = model.semidiscretization()
    current().on_solve(semi, list(stepping.callbacks.values()) if stepping else [])
    plots.try_out(semi)
    made = {"mesh": semi.mesh, "equations": semi.equations, "operator": model.operator}
    made |= {"semi": semi, "constants": build.constants}
    if find_modes:
        made["modes"] = find_modes(semi)
    if stepping:
        solution = stepping.solve(semi, plots.trial_callbacks())
        made = {**stepping.callbacks, **made, "solution": solution}
        made |= {"semi": solution.semi, "mesh": solution.semi.mesh}  # The mesh may have adapted.
    plots.draw(made)
    return made


def _constants(node: Node) -> dict[str, float]:
    """Each may use those above it."""
    constants: dict[str, float] = {}
    for name, value in node.mapping().items():
        if not name.isidentifier() or name.lower() in ("and", "or", "not"):
            raise value.error(f"a constant's name must be one word, such as omega_0, got {name!r}")
        if name in ("x", "y", "z", "t", "pi"):
            raise value.error(f"{name} has a meaning in formulas, so it cannot name a constant")
        number = value.number(constants)
        # A whole number stays one, for plugins that count with it.
        is_whole = type(scalar(value.string(), constants)) is int
        constants[name] = int(number) if is_whole else number
    return constants


class _Stepping:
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

        self.callbacks: dict[str, Callback] = {}
        self._counts: Counter[str] = Counter()
        defaults = {"output_directory": folder, "exact": model.exact}
        for node in one_or_more(keys["callbacks"]) if "callbacks" in keys else ():
            self._read_callback(node, defaults)
        if model.exact and not any(
            isinstance(c, AnalysisCallback) for c in self.callbacks.values()
        ):
            self._add("analysis", AnalysisCallback(model.exact, output_directory=folder))
        if "resonances" in keys:
            is_even = not any(callback.dt for callback in self.callbacks.values())
            is_even &= "dt" in steps or (model.is_surely_linear and steps in ([], ["cfl"]))
            probe = resonance_probe(build, keys["resonances"], model, self._span, is_even, folder)
            self._add("resonances", probe)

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

    def _read_callback(self, node: Node, defaults: Mapping[str, object]) -> None:
        build, name = self._build, split_name("callback", node)[0]
        with name.locating_errors():
            make = registry.factory("callback", name.string())
        readers: dict[str, Any] = {"exact": build.field_function}
        if is_built_in(make):
            readers |= {"fields": build.field_names, "frequencies": build.series}
            readers |= {"region": build.box}
            readers["indicator"] = self._indicator
            readers["integrals"] = lambda given: {
                key: build.state_function(text) for key, text in given.mapping().items()
            }
        callback = checked(
            build.named("callback", "callback", node, readers, defaults), Callback, node
        )
        label = node.get("label")
        self._add(label.string() if label else name.string().lower().rpartition(":")[2], callback)

    def _indicator(self, node: Node) -> object:
        is_name = node.string().isidentifier() and node.string() not in self._build.fields
        return node.string() if is_name else self._build.state_function(node)

    def _add(self, name: str, callback: Callback) -> None:
        self._counts[name] += 1
        count = self._counts[name]
        self.callbacks[name if count == 1 else f"{name}_{count}"] = callback
