"""The keys of a YAML run that mean one thing for an `Equation` and another for a law."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core.world import SERIAL
from sbpfdec.equations import Equation, Term, Wave
from sbpfdec.equations.boundaries.assignment import (
    boundaries_by_side,
    condition_names,
    given_by_side,
)
from sbpfdec.equations.boundaries.prescribed import data_names
from sbpfdec.equations.conservation import ConservationLaw
from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.meshes import Mesh
from sbpfdec.operators.kernels.memory.layout import Layout, Operators
from sbpfdec.runs.yaml.builder import Builder, Readers
from sbpfdec.runs.yaml.functions import FieldsFunction, FormulaFunction
from sbpfdec.runs.yaml.signatures import PROFILE
from sbpfdec.runs.yaml.syntax.nodes import MappingNode, Node
from sbpfdec.schemes.fdec.model import Model, Problem
from sbpfdec.schemes.preflight import box_like


class EquationKeys:
    """Learns the names that an equation has from a speck of the mesh, which costs nothing.

    Attributes:
        fields, conditions: the names of its observables and its plain boundary conditions.
        unknowns: the number of components in the state.
    """

    def __init__(
        self, equation: Equation, terms: Sequence[Term], mesh: Mesh, operator: Operators
    ) -> None:
        self._equation, self._mesh = equation, mesh
        self.conditions = condition_names(equation)
        first, middle = np.zeros(1, np.int64), [np.full(1, 0.5)] * mesh.dimension
        centre = np.ravel(mesh.map_points(first, middle))
        half = mesh.element_widths[0].min() / 4
        with warnings.catch_warnings(action="ignore"):
            speck = box_like(mesh.regions, centre - half, centre + half, periodic=False)
            layout = Layout(speck, operator, "weak", "collocated", SERIAL)
            model = Model(Problem(equation, {}, (), terms), layout)
            has_waves = isinstance(equation.wave, Wave)
            self._data_names = data_names(equation, model.grid) if has_waves else []
            self.fields, self.unknowns = tuple(model.observables), len(model.names)
        self._components = model.excitation.components

    def source(self, build: Builder, node: Node, defaults: Mapping[str, object]) -> Any:
        def profile(given: Node) -> dict[str, object]:
            parts = given.mapping(self._components, what="component").items()
            return {name: build.value(part, PROFILE) for name, part in parts}

        if not self._components:
            raise node.error(f"{type(self._equation).__name__} takes no sources")
        readers: Readers = {
            "component": lambda given: given.name("component", self._components),
            "profile": profile,
        }
        return build.named("source", "source", node, readers, defaults)

    def boundary_data(self, build: Builder, node: Node) -> object:
        return build.field_function(node, self._data_names)

    def check_sides(self, conditions: object) -> None:
        boundaries_by_side(self._mesh, self._equation, conditions)


class LawKeys:
    """The same for a conservation law."""

    def __init__(self, law: ConservationLaw, mesh: Mesh) -> None:
        self._law, self._mesh = TracedLaw(law, mesh.dimension), mesh
        self.conditions = list(law.boundaries)
        self.fields, self.unknowns = tuple(self._law.formulas), self._law.size

    def source(self, build: Builder, node: Node, defaults: Mapping[str, object]) -> Any:
        variables = self._law.variables.components
        if node.get("name"):
            return build.named("source", "source", node, None, defaults)
        if not isinstance(node, MappingNode):
            raise node.mismatch(f"a formula for each variable, as in {{{variables[-1]}: sin(t)}}")
        rates = node.mapping(variables, what="variable").items()
        return FieldsFunction({name: build.state_function(rate) for name, rate in rates})

    def boundary_data(self, build: Builder, node: Node) -> object:
        data = build.field_function(node)
        if isinstance(data, str):
            return data
        # Constant data are compiled in, while a function is called at every stage.
        texts = node.mapping(self.fields).items()
        formulas = {k: FormulaFunction(v, build.axes + "t", build.constants) for k, v in texts}
        is_constant = all(formula.is_constant for formula in formulas.values())
        return {name: formula() for name, formula in formulas.items()} if is_constant else data

    def check_sides(self, conditions: object) -> None:
        given_by_side(self._mesh, conditions, self._law.title, self.conditions)
