"""The key `mesh` of a YAML run."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from sbpfdec import meshes
from sbpfdec.core import overrides, registry
from sbpfdec.meshes import Grading, Mesh, TreeMesh
from sbpfdec.runs.yaml.builder import Builder, checked, is_built_in, one_or_more, split_name
from sbpfdec.runs.yaml.functions import FormulaFunction, ListFunction
from sbpfdec.runs.yaml.signatures import NUMBERS, signature
from sbpfdec.runs.yaml.syntax.nodes import MappingNode, Node, ScalarNode
from sbpfdec.schemes.preflight import box_like

_LARGE, _ABSURD = 10**4, 10**10  # elements; the tree itself refuses the latter at once


def read_mesh(build: Builder, node: Node, media: Callable[[], list[object]]) -> Mesh:
    """A mesh without a `name` is a tree. `media` reads what a fitted mesh must follow."""
    if not (node.get("name") or (isinstance(node, ScalarNode) and not node.is_null)):
        return _tree(build, node)
    name, parameters = split_name("mesh", node)
    with name.locating_errors():
        make = registry.factory("mesh", name.string())
    what = f"{name.string()} parameter"
    if make is TreeMesh:
        return _tree(build, parameters)
    if make is meshes.fitted_mesh:
        arguments = _fitted(build, parameters, what, media)
    elif make is meshes.StructuredMesh:
        arguments = _structured(build, parameters, what)
    else:
        readers = {"path": Node.input_path} if is_built_in(make) else {}
        arguments = build.arguments(make, parameters, readers, what=what)
    settings = overrides.current()
    # A plugin knows nothing of convergence studies, so they double its `elements`, as an elixir's.
    if settings.refinements and not is_built_in(make) and "elements" in signature(make).parameters:
        elements = arguments.get("elements", inspect.signature(make).parameters["elements"].default)
        arguments["elements"] = np.multiply(elements, 2**settings.refinements).tolist()
        settings = dataclasses.replace(settings, refinements=0)
    with build.locating_errors(parameters), overrides.applied(settings):
        return checked(make(**arguments), Mesh, node)


def stand_in(build: Builder, node: Node) -> tuple[Mesh, int] | None:
    """For a large uniform tree, its first element as a mesh, and the number of its elements."""
    name = node.get("name")
    if (name and name.string().lower() != "tree") or node.get("exclude") or not node.get("lower"):
        return None
    parameters, keys = signature(TreeMesh).parameters, ("lower", "upper", "elements")
    given = {key: node.get(key) for key in (*keys, "refinement_level")}
    values = {key: build.value(one, parameters[key]) for key, one in given.items() if one}
    # Whatever is wrong with them is reported when the mesh is built.
    with contextlib.suppress(TypeError, ValueError, KeyError, OverflowError):
        lower, upper = (np.atleast_1d(values[key]).astype(float) for key in keys[:2])
        level = values.get("refinement_level", 0) + overrides.current().refinements
        counts = np.broadcast_to(values.get("elements", 1), lower.shape) * 2.0**level
        if _LARGE < counts.prod() < _ABSURD and (counts >= 1).all():
            return box_like((), lower, lower + (upper - lower) / counts), int(counts.prod())
    return None


def _tree(build: Builder, node: Node) -> Mesh:
    def region(entry: Node) -> object:
        if isinstance(entry, MappingNode):
            keys = entry.mapping(["lower", "upper", "point", "levels"])
            if keys.keys() & {"point", "levels"}:
                return build.call(Grading, entry)
        return build.box(entry)

    readers = {
        "refine": lambda value: [region(entry) for entry in one_or_more(value)],
        "exclude": lambda value: [build.box(entry) for entry in one_or_more(value)],
    }
    keys = node.mapping([*signature(TreeMesh).parameters, "edges", "name"])
    for key in ("lower", "upper", "elements"):
        if key in keys and "edges" in keys:
            raise keys[key].error(f"{key} must be left out of a mesh that is given by its edges")
    mesh: Mesh = build.call(TreeMesh.from_edges if "edges" in keys else TreeMesh, node, readers)
    return mesh


def _fitted(
    build: Builder, node: Node, what: str, media: Callable[[], list[object]]
) -> dict[str, Any]:
    def frame(given: Node) -> object:
        return build.value(given, NUMBERS)

    keys = node.mapping(signature(meshes.fitted_mesh).parameters, ["lower", "upper"], what)
    build.axes = "xyz"[: len(one_or_more(keys["lower"]))]
    readers = {"shapes": build.shapes, "exclude": build.shapes, "frame": frame}
    arguments = build.arguments(meshes.fitted_mesh, node, readers, {"shapes": []}, what)
    return arguments | {"shapes": [*media(), *(arguments["shapes"] or ())]}


def _structured(build: Builder, node: Node, what: str) -> dict[str, Any]:
    def mapping(given: Node) -> object:
        formulas = one_or_more(given)
        if not 1 <= len(formulas) <= 3:
            raise given.mismatch("a formula for each of 1, 2 or 3 coordinates")
        build.axes = "xyz"[: len(formulas)]
        return ListFunction([FormulaFunction(one, build.axes, build.constants) for one in formulas])

    arguments = build.arguments(meshes.StructuredMesh, node, {"mapping": mapping}, what=what)
    if isinstance(arguments["elements"], int):
        arguments["elements"] = [arguments["elements"]] * len(build.axes)
    return arguments
