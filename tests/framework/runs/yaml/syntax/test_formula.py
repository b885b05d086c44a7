import math
import random

import numpy as np
import pytest

from sbpfdec.runs.yaml.syntax.formula import Formula, FormulaError, number


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2e-5", 2e-5),
        ("1E3", 1000),
        ("1/3", 1 / 3),
        ("2*PI", 2 * math.pi),
        ("1 + 2*3^2", 19),
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^3**2", 512),
        ("8/4/2 - 1 - 1", -1),
        ("−3² × π", -9 * math.pi),
        ("Max(1, 5, 2) + min(0,5)", 5),
        ("(1 < 3 < 2) + 2*(3 > 2 > 1)", 2),
        ("not 1 > 2 and 0 or 1 < 2 & 2 < 3", 1),
        ("atan2(1, 0) + erf(1) + ln(e)", math.pi / 2 + math.erf(1) + 1),
        ("+".join(["1"] * 1500), 1500),
    ],
    ids=lambda value: str(value)[:20],
)
def test_numbers(text, expected):
    assert number(text) == pytest.approx(expected, rel=1e-15)


def test_arrays_broadcast_and_unused_variables_are_dropped():
    formula = Formula("where(x != 0, sin(x)/x, 1) * Y^2 / lambda", constants={"lambda": 2})
    x, y = np.array([[0.0], [2.0]]), np.array([1.0, 3.0])
    assert formula.variables == ("x", "y")
    expected = np.array([[1], [math.sin(2) / 2]]) * y**2 / 2
    np.testing.assert_allclose(formula(x=x, y=y, t=0.0), expected, rtol=1e-15)
    with pytest.raises(FormulaError, match="needs a value for y"):
        formula(x=x)
    with pytest.raises(FormulaError, match="not finite at x = 0, y = 1"):
        Formula("y/x")(x=x, y=y)


def test_the_exact_letter_case_wins():
    assert Formula("t/T", constants={"T": 4})(t=1.0) == 0.25
    with pytest.raises(FormulaError, match="unknown name 'ab'"):
        number("ab", {"Ab": 1, "aB": 2})
    with pytest.raises(FormulaError, match="name of a variable"):
        Formula("x", constants={"x": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x.real", "attribute access"),
        ("np.sin(x)", "attribute access"),
        ("(1).real", "attribute access"),
        ("open(x)", "unknown function"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("pii", "did you mean 'pi'"),
        ("x + 9**9**9", "not finite"),
        ("1e999", "not finite"),
        ("0,5*x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("2x", "is missing before 'x'"),
        ("x(1 - x)", "is missing before"),
        ("sin(x", "got the end"),
        ("", "got the end"),
        ("where(x, 1)", "takes 3 arguments"),
        ("(" * 500 + "1" + ")" * 500, "levels deep"),
        ("-" * 500 + "1", "levels deep"),
        ("(0<" * 20 + "x" + "<1)" * 20, "too many operations"),
        ("1+" * 3000 + "1", "4000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_their_cause(text, message):
    with pytest.raises(FormulaError, match=message):
        Formula(text)


@pytest.mark.filterwarnings("error")
def test_random_text_raises_nothing_else():
    pieces = list("xxt120.e+-*/^%()),<&²٣½_'[\0\nİ")
    pieces += ["**", "sin(", "max(", "where(", "clip(", "1e308", " not ", " or ", "pi", " "]
    generator, accepted = random.Random(0), 0
    for _ in range(10_000):
        text = "".join(generator.choices(pieces, k=generator.randint(1, 7)))
        try:
            value = Formula(text)(x=np.array([-1.0, 0.0, 2.0]), t=0.5)
        except FormulaError:
            continue
        assert np.isfinite(value).all()
        accepted += 1
    assert accepted > 300
