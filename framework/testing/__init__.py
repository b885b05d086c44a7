"""Checks for the authors of operators and equations. The built-in ones pass them too.

Each raises an `AssertionError` that lists everything that it found wrong. They are serial.
"""

from sbpfdec.testing.equation_checks import check_equation, check_solution
from sbpfdec.testing.operator_checks import check_operator

__all__ = ["check_equation", "check_operator", "check_solution"]
