"""The keys of a YAML run that make up its semidiscretization."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from sbpfdec import equations
from sbpfdec.core import registry
from sbpfdec.core.world import SERIAL, world
from sbpfdec.equations.boundaries.assignment import boundaries_by_side, condition_names
from sbpfdec.equations.boundaries.prescribed import data_names
from sbpfdec.meshes import Mesh
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.runs.yaml.builder import Builder, Readers, checked, one_or_more, split_name
from sbpfdec.runs.yaml.mesh import read_mesh, stand_in
from sbpfdec.runs.yaml.nodes import MappingNode, Node, SequenceNode
from sbpfdec.runs.yaml.signatures import PROFILE
from sbpfdec.schemes.fdec.model import Model as TracedModel
from sbpfdec.schemes.fdec.model import Problem
from sbpfdec.schemes.preflight import check_memory, periodic_box
from sbpfdec.schemes.semidiscretization import Semidiscretization

REQUIRED_KEYS = ("equations", "operator", "mesh")
OPTIONAL_KEYS = (
    "initial_condition",
    "exact",
    "boundary_conditions",
    "sources",
    "terms",
    "form",
    "mass",
)


class Model:
    """Reads and checks those keys. Only `semidiscretization` takes time and memory."""

    def __init__(self, build: Builder, keys: Mapping[str, Node]) -> None:
        self._build, self._keys = build, keys
        self._options: dict[str, Any] = {
            key: keys[key].name(key, names) if key in keys else names[0]
            for key, names in (("form", ("weak", "strong")), ("mass", ("collocated", "narrow")))
        }
        if large := stand_in(build, keys["mesh"]):
            self._check_memory(*large)
        self._read_equations(read_mesh(build, keys["mesh"]))
        build.solutions = tuple(self.equations.solutions)
        self.exact = build.field_function(keys["exact"]) if "exact" in keys else None
        self._initial_condition = self.exact
        if "initial_condition" in keys:
            self._initial_condition = build.field_function(keys["initial_condition"])
        self._options["boundary_conditions"] = self._boundaries(keys.get("boundary_conditions"))
        sources = one_or_more(keys["sources"]) if "sources" in keys else []
        self.sources = self._options["sources"] = [self._source(node) for node in sources]

    def semidiscretization(self) -> Semidiscretization:
        with self._locating_errors():
            return Semidiscretization(
                self.mesh, self.equations, self.operator, self._initial_condition, **self._options
            )

    def _locating_errors(self) -> Any:
        node = self._keys["equations"]
        parameters = node.mapping() if isinstance(node, MappingNode) else {}
        return self._build.locating_errors(node, {**self._keys, **parameters})

    def _equations(self, node: Node) -> equations.Equation:
        result = checked(self._build.named("equation", "equation", node), equations.Equation, node)
        if self.mesh.dimension not in result.dimensions:
            dimensions = " or ".join(f"{d}D" for d in result.dimensions)
            raise node.error(
                f"{type(result).__name__} needs a mesh in {dimensions}, but the one at "
                f"{self._keys['mesh'].location} is {self.mesh.dimension}D"
            )
        return result

    def _operator(self, node: Node) -> Any:
        if not isinstance(node, SequenceNode):
            return self._one_operator(node)
        return tuple(map(self._one_operator, node.sequence(self.mesh.dimension)))

    def _one_operator(self, node: Node) -> Any:
        keys = {key.lower() for key in node.mapping()} if isinstance(node, MappingNode) else set()
        if "derivative" in keys and "name" not in keys:
            return self._build.call(SBPOperator, node)
        return self._build.named("operator", "operator", node)

    def _read_equations(self, mesh: Mesh) -> None:
        """With the operator and the terms. The mesh's first element alone tells their names."""
        build, keys, self.mesh = self._build, self._keys, mesh
        build.axes = "xyz"[: mesh.dimension]
        self.equations = self._equations(keys["equations"])
        self.operator = self._operator(keys["operator"])
        terms = self._options["terms"] = [
            checked(build.named("term", "term", node), equations.Term, node)
            for node in (one_or_more(keys["terms"]) if "terms" in keys else ())
        ]
        with self._locating_errors(), warnings.catch_warnings(action="ignore"):
            box = periodic_box(mesh.element_lower[0], mesh.element_upper[0])
            layout = Layout(
                box, self.operator, self._options["form"], self._options["mass"], SERIAL
            )
            model = TracedModel(Problem(self.equations, {}, (), terms), layout)
            has_waves = isinstance(self.equations.wave, equations.Wave)
            self._data_names = data_names(self.equations, model.grid) if has_waves else []
            build.fields, self._components = tuple(model.observables), model.excitation.components
        self._unknowns = len(model.names)

    def _check_memory(self, mesh: Mesh, elements: int) -> None:
        """A mesh of millions of elements itself takes seconds to build."""
        self._read_equations(mesh)
        is_one = isinstance(self.operator, SBPOperator)
        operators = [self.operator] * mesh.dimension if is_one else self.operator
        nodes = math.prod(operator.points for operator in operators)
        with self._keys["mesh"].locating_errors():
            check_memory(world(), mesh.dimension, elements, nodes, lambda: self._unknowns)

    def _source(self, node: Node) -> Any:
        def profile(given: Node) -> dict[str, object]:
            parts = given.mapping(self._components, what="component").items()
            return {name: self._build.value(part, PROFILE) for name, part in parts}

        if not self._components:
            raise node.error(f"{type(self.equations).__name__} takes no sources")
        readers: Readers = {
            "component": lambda given: given.name("component", self._components),
            "profile": profile,
        }
        return self._build.named("source", "source", node, readers)

    def _boundaries(self, node: Node | None) -> object:
        given: object = None
        by_side: dict[str, Node] = {}
        if isinstance(node, MappingNode) and "name" not in map(str.lower, node.mapping()):
            sides = [side for pair in SIDES[: self.mesh.dimension] for side in pair]
            by_side = node.mapping([*sides, "excluded", *self.mesh.sides], what="side")
            given = {side: self._condition(value) for side, value in by_side.items()}
        elif node is not None:
            given = self._condition(node)
        with self._build.locating_errors(node or self._keys["mesh"], by_side):
            boundaries_by_side(self.mesh, self.equations, given)
        return given

    def _condition(self, node: Node) -> object:
        plain = condition_names(self.equations)
        name, parameters = split_name("boundary condition", node)
        if name.string().lower() in map(str.lower, plain):
            chosen = name.name("boundary condition", plain)
            parameters.mapping([], what=f"{chosen} parameter")
            return chosen
        with name.locating_errors():
            registry.factory("boundary", name.string(), besides=plain)
        readers = {"data": lambda data: self._build.field_function(data, self._data_names)}
        return self._build.named("boundary condition", "boundary", node, readers)
