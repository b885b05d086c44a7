"""A run that is described in YAML. All of the file is checked before anything is computed."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sbpfdec.core.overrides import current
from sbpfdec.runs.yaml.builder import (
    Builder,
)
from sbpfdec.runs.yaml.model import OPTIONAL_KEYS, REQUIRED_KEYS, Model
from sbpfdec.runs.yaml.plots import Plots
from sbpfdec.runs.yaml.spectra import mode_finder
from sbpfdec.runs.yaml.stepping import Stepping
from sbpfdec.runs.yaml.syntax.literals import scalar
from sbpfdec.runs.yaml.syntax.nodes import ConfigError, Node
from sbpfdec.runs.yaml.syntax.overrides import overridden
from sbpfdec.runs.yaml.syntax.reader import read_yaml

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
    stepping = Stepping(build, model, keys, folder) if "time" in keys else None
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
