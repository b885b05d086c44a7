"""SBP operators, the de Rham complex and the element kernels."""

from sbpfdec.operators.derham.calculus import (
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
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor
from sbpfdec.operators.derham.de_rham_complex import DeRhamComplex
from sbpfdec.operators.derham.forms import Form, Integral
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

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
