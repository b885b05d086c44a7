"""SBP operators, the de Rham complex and the element kernels."""

from sbpfdec.operators._calculus import (
    curl,
    div,
    grad,
    inner,
    integral,
    vector,
    weak_curl,
    weak_div,
    weak_grad,
)
from sbpfdec.operators._coefficients import Coefficient, Tensor
from sbpfdec.operators._complex import DeRhamComplex
from sbpfdec.operators._forms import Form, Integral
from sbpfdec.operators._sbp import SBPOperator

__all__ = [
    "Coefficient",
    "DeRhamComplex",
    "Form",
    "Integral",
    "SBPOperator",
    "Tensor",
    "curl",
    "div",
    "grad",
    "inner",
    "integral",
    "vector",
    "weak_curl",
    "weak_div",
    "weak_grad",
]
