"""The two test cases of the SBP-FDEC paper, and its operators."""

from typing import NamedTuple

from sbpfdec.equations.waves.maxwell_te import MaxwellTE
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.operators.sbp.strand import strand
from sbpfdec.schemes.semidiscretization import Semidiscretization

STEP = 2e-5  # of every run whose time error is meant to be negligible
_WALLS = {"x_neg": "pec", "x_pos": "pec", "y_neg": "pmc", "y_pos": "pmc"}


class Setup(NamedTuple):
    """Attributes:
    case: "periodic" or "cavity".
    order: the interior order of the derivative, twice the paper's degree p.
    points, elements: per direction.
    norm_order: the order of the operator that lends its weights, if that is another one.
    """

    case: str
    order: int
    points: int
    elements: int
    form: str = "weak"
    norm_order: int | None = None

    @property
    def solution(self) -> str:
        return "standing_wave" if self.case == "periodic" else "cavity_mode"

    def semidiscretization(self) -> Semidiscretization:
        periodic = self.case == "periodic"
        lower = (-1, -1) if periodic else (0, 0)
        return Semidiscretization(
            TreeMesh(lower, (1, 1), elements=self.elements, periodic=periodic),
            MaxwellTE(),
            self._operator(),
            self.solution,
            boundary_conditions=None if periodic else _WALLS,
            form=self.form,
        )

    def _operator(self) -> SBPOperator:
        operator = strand(order=self.order, points=self.points)
        if self.norm_order is None:
            return operator
        weights = strand(order=self.norm_order, points=self.points).weights
        return SBPOperator(operator.nodes, weights, operator.derivative, require_sbp=False)
