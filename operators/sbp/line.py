"""The matrices of one direction on the unit element, and their products.

Along a direction a component holds point values (kind "L") or interval integrals (kind "H").
"""

import functools
import math
from typing import Literal, TypeAlias

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

# diff: Δ. values: V. test: VᵀW. mass: M₁, the sum of `collocated` (VᵀWV) and `narrow`. weights: W.
# to_nodes: a V with VᵀWV = M₁ for the narrow mass too. from_nodes: its left inverse, M₁⁻¹VᵀW.
Factor: TypeAlias = Literal[
    "diff",
    "diff_t",
    "values",
    "test",
    "mass",
    "mass_inverse",
    "collocated",
    "narrow",
    "weights",
    "weights_inverse",
    "to_nodes",
    "from_nodes",
]
Factors: TypeAlias = tuple[Factor, ...]  # in the order in which they are applied

_GIVE_POINT_VALUES = {"diff_t", "values", "weights", "weights_inverse", "to_nodes"}
_CANCELLING = ({"mass", "mass_inverse"}, {"weights", "weights_inverse"})
_CANCELLED = 1e-14  # relative to a matrix's largest entry


def kind_after(kind: str, factors: Factors) -> str:
    if not factors:
        return kind
    return "L" if factors[-1] in _GIVE_POINT_VALUES else "H"


class Line:
    """An SBP operator with a choice of mass matrix and form."""

    def __init__(self, operator: SBPOperator, narrow: bool, strong: bool) -> None:
        if narrow and operator.narrow_term is None:
            raise ValueError(
                f"mass='narrow' needs an operator with narrow_coefficients, got {operator!r}"
            )
        self.operator = operator
        self.points = operator.points
        self._extra = operator.narrow_term if narrow and np.any(operator.narrow_term) else None
        self.is_narrow = self._extra is not None
        self._strong = strong
        self._matrices: dict[Factors, Floats] = {}
        self._norms: dict[tuple[str, Factors], float] = {}

    def size(self, kind: str) -> int:
        return self.points if kind == "L" else self.points - 1

    def product(self, first: Factors, then: Factors) -> Factors:
        """Both in turn. Inverses cancel by name, which keeps banded products banded."""
        result = list(first)
        for factor in then:
            if factor == "test" and result[-1:] == ["values"]:
                result.pop()
                factor = "collocated" if self.is_narrow else "mass"
            if result and {result[-1], factor} in _CANCELLING:
                result.pop()
            else:
                result.append(factor)
        return tuple(result)

    def matrix(self, factors: Factors) -> Floats:
        if factors not in self._matrices:
            matrix = self._multiply(factors)
            if self.is_narrow and factors in (("mass",), ("mass", "diff_t")):
                # The outer diagonals cancel, and the kernels skip only exact zeros.
                matrix = np.where(np.abs(matrix) > _CANCELLED * np.abs(matrix).max(), matrix, 0.0)
            self._matrices[factors] = matrix
        return self._matrices[factors]

    def norm(self, kind: str, factors: Factors) -> float:
        """The product's largest amplification, measured in the L2 norms of both spaces."""
        if not factors:
            return 1.0
        if (kind, factors) not in self._norms:
            before, after = (self._root(k) for k in (kind, kind_after(kind, factors)))
            scaled = np.linalg.solve(before, self.matrix(factors).T @ after)
            self._norms[kind, factors] = math.sqrt(np.linalg.eigvalsh(scaled @ scaled.T)[-1])
        return self._norms[kind, factors]

    def _root(self, kind: str) -> Floats:
        """The Cholesky factor of a space's mass matrix."""
        return np.diag(np.sqrt(self.operator.weights)) if kind == "L" else self._mass_factor

    @functools.cached_property
    def _mass_factor(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.matrix(("mass",))), np.float64)

    def _multiply(self, factors: Factors) -> Floats:
        if len(factors) == 1:
            return self._single(factors[0])
        if self._strong and factors[-1] == "diff_t":
            last = self._by_parts(factors[-2])
            if last is not None:
                return last @ self.matrix(factors[:-2]) if factors[:-2] else last
        return self.matrix(factors[-1:]) @ self.matrix(factors[:-1])

    def _by_parts(self, factor: Factor) -> Floats | None:
        """Δᵀ after `factor`, with DᵀW replaced by B − WD: the strong form."""
        strong = -self.operator.weights[:, None] * self.operator.derivative
        strong[0, 0] -= 1
        strong[-1, -1] += 1
        if factor == "test":
            return strong
        if factor == "mass" and self.is_narrow:
            return self.matrix(("collocated", "diff_t")) + self.matrix(("narrow", "diff_t"))
        return strong @ self.matrix(("values",)) if factor in ("mass", "collocated") else None

    def _mass_root(self) -> Floats:
        """The root R of M⁻¹M₁ for the collocated mass M, which has RᵀMR = M₁ and leaves smooth
        fields nearly as they are."""
        factor = np.linalg.cholesky(self.matrix(("collocated",)))
        relative = np.linalg.solve(factor, np.linalg.solve(factor, self.matrix(("mass",))).T)
        values, vectors = np.linalg.eigh(relative)
        root = vectors * np.sqrt(values) @ vectors.T
        return np.asarray(np.linalg.solve(factor.T, root @ factor.T), dtype=np.float64)

    def _single(self, factor: Factor) -> Floats:
        weights, vandermonde = self.operator.weights, self.operator.vandermonde
        match factor:
            case "diff":
                return np.diff(np.eye(self.points), axis=0)
            case "diff_t":
                return self.matrix(("diff",)).T
            case "values":
                return vandermonde
            case "test":
                return vandermonde.T * weights
            case "collocated":
                mass = self.matrix(("test",)) @ vandermonde
                return (mass + mass.T) / 2
            case "narrow":
                return np.zeros((self.points - 1,) * 2) if self._extra is None else self._extra
            case "mass":
                return self.matrix(("collocated",)) + self.matrix(("narrow",))
            case "mass_inverse":
                return np.asarray(np.linalg.inv(self.matrix(("mass",))), dtype=np.float64)
            case "to_nodes":
                return vandermonde @ self._mass_root() if self.is_narrow else vandermonde
            case "from_nodes":
                return self.matrix(("mass_inverse",)) @ (self.matrix(("to_nodes",)).T * weights)
            case "weights":
                return np.diag(weights)
            case "weights_inverse":
                return np.diag(1 / weights)


@functools.lru_cache(maxsize=8)
def line(operator: SBPOperator, narrow: bool, strong: bool) -> Line:
    return Line(operator, narrow, strong)
