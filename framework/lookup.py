"""The registered parts by name, for scripts."""

from typing import Any, cast

from sbpfdec.callbacks.callback import Callback
from sbpfdec.core import registry
from sbpfdec.equations import BoundaryCondition, Source, Term
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.timeintegrators.integrator import TimeIntegrator


def sbp_operator(name: str, **parameters: object) -> SBPOperator:
    """The SBP operator of that name, such as `sbp_operator("strand", order=6, points=12)`."""
    return cast(SBPOperator, registry.create("operator", name, parameters))


def equation(name: str, **parameters: object) -> Any:
    """The `Equation` or `ConservationLaw` of that name, such as `equation("euler", gamma=1.4)`."""
    return registry.create("equation", name, parameters)


def integrator(name: str, /, **parameters: object) -> TimeIntegrator:
    """The time integrator of that name, such as `integrator("ssprk33")`."""
    return cast(TimeIntegrator, registry.create("integrator", name, parameters))


def callback(name: str, /, **parameters: object) -> Callback:
    """The callback of that name, such as `callback("energy", interval=10)`."""
    return cast(Callback, registry.create("callback", name, parameters))


def mesh(name: str, /, **parameters: object) -> Mesh:
    """The mesh of that name, such as `mesh("tree", lower=0, upper=1, elements=8)`."""
    return cast(Mesh, registry.create("mesh", name, parameters))


def boundary(name: str, /, **parameters: object) -> BoundaryCondition:
    """The boundary condition of that name, such as `boundary("pml", thickness=1)`."""
    return cast(BoundaryCondition, registry.create("boundary", name, parameters))


def source(name: str, /, **parameters: object) -> Source:
    """The source of that name, such as `source("point", position=0, component=..., ...)`."""
    return cast(Source, registry.create("source", name, parameters))


def term(name: str, /, **parameters: object) -> Term:
    """The term of that name, such as `term("dispersion", field="p", conductivity=0.1)`."""
    return cast(Term, registry.create("term", name, parameters))
