"""Checks for the authors of operators and equations. The built-in ones pass them too.

Each raises an `AssertionError` that lists everything that it found wrong. They are serial.
"""

from sbpfdec._testing_equation import check_equation, check_solution
from sbpfdec._testing_operator import check_operator

__all__ = ["check_equation", "check_operator", "check_solution"]
