"""The keys of a YAML run that make up its semidiscretization."""

import functools
import math
from collections.abc import Mapping
from typing import Any

from sbpfdec.callbacks.monitors.mode_amplitudes import positive
from sbpfdec.core import registry
from sbpfdec.core.world import world
from sbpfdec.equations import ContinuousWave, Equation, Term
from sbpfdec.equations.conservation import ConservationLaw
from sbpfdec.meshes import Mesh
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.runs.yaml.builder import Builder, checked, is_built_in, one_or_more, split_name
from sbpfdec.runs.yaml.mesh import read_mesh, stand_in
from sbpfdec.runs.yaml.physics import EquationKeys, LawKeys
from sbpfdec.runs.yaml.signatures import NUMBERS
from sbpfdec.runs.yaml.syntax.nodes import MappingNode, Node, SequenceNode
from sbpfdec.schemes.preflight import check_memory
from sbpfdec.schemes.sat.options import PositivityLimiter, ShockCapturing
from sbpfdec.schemes.semidiscretization import Semidiscretization

_CHOICES = {"form": ("weak", "strong"), "mass": ("collocated", "narrow")}
_FLUXES = ("surface_flux", "volume_flux")
_SWITCHES = {"shock_capturing": ShockCapturing, "limiter": PositivityLimiter}
REQUIRED_KEYS = ("equations", "operator", "mesh")
OPTIONAL_KEYS = (
    *("initial_condition", "exact", "boundary_conditions", "sources", "terms", "bloch"),
    *(*_CHOICES, *_FLUXES, *_SWITCHES),
)


class Model:
    """Reads and checks those keys. Only `semidiscretization` takes time and memory."""

    def __init__(self, build: Builder, keys: Mapping[str, Node]) -> None:
        self._build, self._keys = build, keys
        self._options = self._scheme_options()
        if large := stand_in(build, keys["mesh"]):
            self._check_memory(*large)
        self._use(read_mesh(build, keys["mesh"], self._media))
        build.solutions = tuple(self.equations.solutions)
        self.exact = build.field_function(keys["exact"]) if "exact" in keys else None
        self._initial_condition = self.exact
        if "initial_condition" in keys:
            self._initial_condition = build.field_function(keys["initial_condition"])
        self._options["boundary_conditions"] = self._boundaries(keys.get("boundary_conditions"))
        # A harmonic solve uses no waveform, so it needs none.
        defaults = (
            {"waveform": _any_waveform(build, keys["harmonic"])} if "harmonic" in keys else {}
        )
        self.sources = [
            self._physics.source(build, one, defaults) for one in self._items("sources")
        ]
        self._options |= {"sources": self.sources, "terms": self._terms}

    def semidiscretization(self) -> Semidiscretization:
        with self._locating_errors():
            return Semidiscretization(
                self.mesh, self.equations, self.operator, self._initial_condition, **self._options
            )

    @property
    def is_surely_linear(self) -> bool:
        parts = (self.equations, *self._terms)
        return isinstance(self.equations, Equation) and all(is_built_in(type(p)) for p in parts)

    @functools.cached_property
    def equations(self) -> Equation | ConservationLaw:
        node = self._keys["equations"]
        made = self._build.named("equation", "equation", node)
        return made if isinstance(made, ConservationLaw) else checked(made, Equation, node)

    @functools.cached_property
    def operator(self) -> Any:
        node = self._keys["operator"]
        if not isinstance(node, SequenceNode):
            return self._one_operator(node)
        return tuple(map(self._one_operator, node.sequence(self.mesh.dimension)))

    @functools.cached_property
    def _terms(self) -> tuple[Term, ...]:
        nodes = self._items("terms")
        return tuple(checked(self._build.named("term", "term", one), Term, one) for one in nodes)

    def _items(self, key: str) -> list[Node]:
        return one_or_more(self._keys[key]) if key in self._keys else []

    def _media(self) -> list[object]:
        """The equation if it has materials, and the shapes of the terms' materials."""
        has_index = isinstance(self.equations, Equation) and self.equations.materials()
        found = (term.materials() for term in self._terms if hasattr(term, "materials"))
        shapes = [shape for named in found for one in named.values() for shape in one.shapes]
        return [*([self.equations] if has_index else []), *shapes]

    def _scheme_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for key, node in self._keys.items():
            if key in _CHOICES:
                options[key] = node.name(key, _CHOICES[key])
            elif key == "bloch":
                options[key] = self._build.value(node, NUMBERS)
            elif key in _FLUXES:
                options[key] = node.string()
            elif key in _SWITCHES and isinstance(node, MappingNode):
                options[key] = self._build.call(_SWITCHES[key], node)
            elif key in _SWITCHES:
                options[key] = node.boolean() or None
        return options

    def _locating_errors(self) -> Any:
        node = self._keys["equations"]
        parameters = node.mapping() if isinstance(node, MappingNode) else {}
        return self._build.locating_errors(node, {**self._keys, **parameters})

    def _one_operator(self, node: Node) -> Any:
        keys = {key.lower() for key in node.mapping()} if isinstance(node, MappingNode) else set()
        if "derivative" in keys and "name" not in keys:
            return self._build.call(SBPOperator, node)
        return self._build.named("operator", "operator", node)

    def _use(self, mesh: Mesh) -> None:
        """Read the equation and the operator for this mesh, and learn the fields' names."""
        self.mesh, self._build.axes = mesh, "xyz"[: mesh.dimension]
        equations = self.equations
        if mesh.dimension not in equations.dimensions:
            dimensions = " or ".join(f"{d}D" for d in equations.dimensions)
            raise self._keys["equations"].error(
                f"{type(equations).__name__} needs a mesh in {dimensions}, but the one at "
                f"{self._keys['mesh'].location} is {mesh.dimension}D"
            )
        operator, terms = self.operator, self._terms
        with self._locating_errors():
            self._physics: EquationKeys | LawKeys = (
                LawKeys(equations, mesh)
                if isinstance(equations, ConservationLaw)
                else EquationKeys(equations, terms, mesh, operator)
            )
        self._build.fields = self._physics.fields

    def _check_memory(self, mesh: Mesh, elements: int) -> None:
        """A mesh of millions of elements itself takes seconds to build."""
        self._use(mesh)
        is_one = isinstance(self.operator, SBPOperator)
        operators = [self.operator] * mesh.dimension if is_one else self.operator
        nodes = math.prod(operator.points for operator in operators)
        with self._keys["mesh"].locating_errors():
            check_memory(world(), mesh.dimension, elements, nodes, lambda: self._physics.unknowns)

    def _boundaries(self, node: Node | None) -> object:
        given: object = None
        by_side: dict[str, Node] = {}
        if isinstance(node, MappingNode) and "name" not in map(str.lower, node.mapping()):
            sides = [side for pair in SIDES[: self.mesh.dimension] for side in pair]
            by_side = node.mapping([*self.mesh.sides, *sides, "excluded"], what="side")
            given = {side: self._condition(value) for side, value in by_side.items()}
        elif node is not None:
            given = self._condition(node)
        with self._build.locating_errors(node or self._keys["mesh"], by_side):
            self._physics.check_sides(given)
        return given

    def _condition(self, node: Node) -> object:
        plain = self._physics.conditions
        name, parameters = split_name("boundary condition", node)
        is_plain = name.string().lower() in map(str.lower, plain)
        # A name such as no_slip stands alone for the defaults, and with parameters for a class.
        if is_plain and not (parameters.mapping() and registry.has("boundary", name.string())):
            chosen = name.name("boundary condition", plain)
            parameters.mapping([], what=f"{chosen} parameter")
            return chosen
        with name.locating_errors():
            registry.factory("boundary", name.string(), besides=plain)
        readers = {"data": functools.partial(self._physics.boundary_data, self._build)}
        return self._build.named("boundary condition", "boundary", node, readers)


def _any_waveform(build: Builder, harmonic: Node) -> ContinuousWave:
    given = harmonic.mapping([], ["frequencies"])["frequencies"]
    with given.locating_errors():
        return ContinuousWave(positive(build.series(given)).mean())
