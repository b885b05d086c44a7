"""The keys of a YAML run that make up its semidiscretization."""

from collections.abc import Mapping
from typing import Any

from sbpfdec import equations
from sbpfdec.core.overrides import Overrides, applied
from sbpfdec.core.world import SERIAL
from sbpfdec.equations.boundaries.assignment import boundaries_by_side, condition_names
from sbpfdec.equations.boundaries.prescribed import data_names
from sbpfdec.meshes import Grading, TreeMesh
from sbpfdec.meshes.mesh import SIDES
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.runs.yaml.builder import Builder, Readers, one_or_more, split_name
from sbpfdec.runs.yaml.nodes import MappingNode, Node, SequenceNode
from sbpfdec.runs.yaml.signatures import PROFILE, signature
from sbpfdec.schemes.fdec.model import Model as TracedModel
from sbpfdec.schemes.fdec.model import Problem
from sbpfdec.schemes.semidiscretization import Semidiscretization

REQUIRED_KEYS = ("equations", "operator", "mesh")
OPTIONAL_KEYS = ("initial_condition", "exact", "boundary_conditions", "sources", "form", "mass")

_SOURCES = {
    "point": equations.PointSource,
    "line": equations.LineSource,
    "sheet": equations.SheetSource,
    "plane_wave": equations.PlaneWave,
    "distributed": equations.DistributedSource,
}
_CONDITIONS = {"pml": equations.PML, "prescribed": equations.Prescribed}


class Model:
    """Reads and checks those keys. Only `semidiscretization` takes time and memory."""

    def __init__(self, build: Builder, keys: Mapping[str, Node]) -> None:
        self._build, self._keys = build, keys
        self.mesh = _mesh(build, keys["mesh"])
        build.axes = "xyz"[: self.mesh.dimension]
        self.equations = self._equations(keys["equations"])
        self.operator = self._operator(keys["operator"])
        self._options: dict[str, Any] = {
            key: keys[key].name(key, names) if key in keys else names[0]
            for key, names in (("form", ("weak", "strong")), ("mass", ("collocated", "narrow")))
        }
        self._data_names: list[str] = []
        build.fields, self._components = self._names()
        build.solutions = tuple(self.equations.solutions)
        self.exact = build.field_function(keys["exact"]) if "exact" in keys else None
        self._initial_condition = self.exact
        if "initial_condition" in keys:
            self._initial_condition = build.field_function(keys["initial_condition"])
        self._options["boundary_conditions"] = self._boundaries(keys.get("boundary_conditions"))
        sources = one_or_more(keys["sources"]) if "sources" in keys else []
        self.sources = [self._source(node) for node in sources]
        self._options["sources"] = self.sources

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
        result = self._build.named("equation", "equation", node)
        if not isinstance(result, equations.Equation):
            raise node.error(f"this plugin must give an Equation, got {result!r}")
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

    def _names(self) -> tuple[tuple[str, ...], list[str]]:
        """Of the fields and the sources' components, from the mesh's first element alone."""
        lower, upper = self.mesh.element_lower[0], self.mesh.element_upper[0]
        with self._locating_errors(), applied(Overrides()):
            mesh = TreeMesh(lower, upper, periodic=True)
            layout = Layout(
                mesh, self.operator, self._options["form"], self._options["mass"], SERIAL
            )
            model = TracedModel(Problem(self.equations, {}), layout)
            if isinstance(self.equations.wave, equations.Wave):
                self._data_names = data_names(self.equations, model.grid)
            return tuple(model.observables), model.excitation.components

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
        return self._build.named("source", _SOURCES, node, readers)

    def _boundaries(self, node: Node | None) -> object:
        given: object = None
        by_side: dict[str, Node] = {}
        if isinstance(node, MappingNode) and "name" not in map(str.lower, node.mapping()):
            sides = [side for pair in SIDES[: self.mesh.dimension] for side in pair]
            by_side = node.mapping([*sides, "excluded"], what="side")
            given = {side: self._condition(value) for side, value in by_side.items()}
        elif node is not None:
            given = self._condition(node)
        with self._build.locating_errors(node or self._keys["mesh"], by_side):
            boundaries_by_side(self.mesh, self.equations, given)
        return given

    def _condition(self, node: Node) -> object:
        plain = condition_names(self.equations)
        name, parameters = split_name("boundary condition", node)
        chosen = name.name("boundary condition", [*plain, *_CONDITIONS])
        if chosen in plain:
            parameters.mapping([], what=f"{chosen} parameter")
            return chosen
        fields = self._data_names
        readers = {"data": lambda data: self._build.field_function(data, fields)}
        return self._build.named("boundary condition", _CONDITIONS, node, readers)


def _mesh(build: Builder, node: Node) -> TreeMesh:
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
    keys = node.mapping([*signature(TreeMesh).parameters, "edges"])
    for key in ("lower", "upper", "elements"):
        if key in keys and "edges" in keys:
            raise keys[key].error(f"{key} must be left out of a mesh that is given by its edges")
    mesh: TreeMesh = build.call(TreeMesh.from_edges if "edges" in keys else TreeMesh, node, readers)
    return mesh
