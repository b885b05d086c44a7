"""A run that is described in YAML. All of the file is checked before anything is computed."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sbpfdec.core.overrides import current
from sbpfdec.equations import Media
from sbpfdec.meshes.layouts.layout_file import read_layout
from sbpfdec.runs.yaml.analyses import RESULTS, Analyses
from sbpfdec.runs.yaml.builder import (
    Builder,
)
from sbpfdec.runs.yaml.model import OPTIONAL_KEYS, REQUIRED_KEYS, Model
from sbpfdec.runs.yaml.plots import Plots
from sbpfdec.runs.yaml.stepping import Stepping
from sbpfdec.runs.yaml.syntax.literals import scalar
from sbpfdec.runs.yaml.syntax.nodes import ConfigError, Node
from sbpfdec.runs.yaml.syntax.overrides import overridden
from sbpfdec.runs.yaml.syntax.reader import read_yaml

_TIME_KEYS = ("time", "callbacks", "resonances", "restart")
KEYS = (
    *("constants", "media", "layout", *REQUIRED_KEYS, *OPTIONAL_KEYS),
    *(*_TIME_KEYS, *RESULTS, "plots", "output_directory"),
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
    _check_tasks(root, keys)
    build = Builder(_constants(keys["constants"]) if "constants" in keys else {})
    if "media" in keys:
        build.media = build.call(Media, keys["media"], {"wavelengths": build.series})
    if "layout" in keys:
        unit = {"unit": build.media.unit} if build.media else {}
        build.layout = build.call(read_layout, keys["layout"], {"path": Node.input_path}, unit)
        if unit and (own := keys["layout"].get("unit")):
            raise own.error("the layout's unit is that of the media, so leave it out")
    model = Model(build, keys)
    folder = keys["output_directory"].path() if "output_directory" in keys else "out"
    stepping = Stepping(build, model, keys, folder) if "time" in keys else None
    analyses = Analyses(build, keys, folder)
    callbacks = stepping.callbacks if stepping else analyses.callbacks
    plots = Plots(build, keys, callbacks, analyses.counts, Path(folder))

    semi, marked = model.semidiscretization(), [*callbacks.values(), *analyses.ports]
    current().on_solve(semi, marked)
    plots.try_out(semi, marked)
    made: dict[str, Any] = {**callbacks, "equations": semi.equations, "operator": model.operator}
    made |= {"constants": build.constants, **analyses.run(semi)}
    if stepping:
        made["solution"] = solution = stepping.solve(semi, plots.trial_callbacks())
        semi = solution.semi  # The mesh may have adapted.
    made |= {"semi": semi, "mesh": semi.mesh}
    plots.draw(made)
    return made


def _check_tasks(root: Node, keys: Mapping[str, Node]) -> None:
    if "time" in keys and "harmonic" in keys:
        raise keys["harmonic"].error("give time or harmonic, not both: they fill the same monitors")
    if "time" in keys:
        return
    if not keys.keys() & RESULTS:
        raise root.error("the key 'time' is missing; write, for example, time: {span: [0, 1]}")
    for key in filter(keys.__contains__, _TIME_KEYS):
        if key != "callbacks" or "harmonic" not in keys:
            raise keys[key].error(f"{key} needs the key 'time', which is missing")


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
