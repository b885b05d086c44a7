import numpy as np
import pytest

from sbpfdec.meshes import Grading, TreeMesh

SQUARE = {"lower": (0, 0), "upper": (1, 1), "elements": 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"upper": (1, 0)}, r"lower must be less than upper.*\(1.0, 0.0\)"),
        ({"upper": 1}, "same number of coordinates"),
        ({"lower": (0,) * 4, "upper": (1,) * 4}, "1, 2 or 3 coordinates"),
        ({"upper": (1, np.nan)}, "upper must be finite"),
        ({"upper": (1, 1e308)}, "overflow"),
        ({"elements": 0}, "elements must be at least 1"),
        ({"elements": 2.5}, "elements must be an integer"),
        ({"elements": (1, 2, 3)}, r"elements must be one value or one per direction \(2\)"),
        ({"elements": 10**7}, "100,000,000,000,000 elements needs about .* GiB"),
        ({"refinement_level": 25}, "elements needs about .* GiB"),
        ({"refine": [((0, 0), (0.5, 0.5))] * 25}, "elements needs about .* GiB"),
        ({"refinement_level": -1}, "refinement_level must be at least 0"),
        ({"refinement_level": 31}, "refinement_level must be at most 30"),
        ({"refinement_level": 1, "refine": [Grading((0, 0), 30)]}, "level 31.*at most 30"),
        ({"lower": (1e15, 0), "upper": (1e15 + 1, 1)}, "floating point"),
        ({"lower": (1e6, 0), "upper": (1e6 + 1, 1), "refine": Grading((1e6, 0), 28)}, "floating"),
        ({"refine": [((1, 0), (2, 1))]}, r"refine\[0\] must overlap the domain"),
        ({"refine": [((1, 1), (0, 0))]}, r"in refine\[0\], lower must be less than upper"),
        ({"refine": [((0, 0, 0), (1, 1, 1))]}, r"refine\[0\] must be a box .* of 2D points"),
        ({"refine": [Grading((2, 0), 1)]}, r"refine\[0\] must grade toward a point of the domain"),
        ({"refine": [Grading(0, 1)]}, r"refine\[0\] must have a 2D point"),
        ({"exclude": [((0, 0), (0.4, 0.5))]}, r"element faces.*cuts the element from \(0.0, 0.0\)"),
        ({"exclude": [((5, 5), (6, 6))]}, r"exclude\[0\] must overlap the domain"),
        ({"exclude": [((0, 0), (np.nan, 1))]}, r"exclude\[0\] must be finite"),
        ({"exclude": [((0, 0), (0.5, 1)), ((0.5, -1), (2, 2))]}, "removes everything"),
    ],
)
def test_bad_values(change, message):
    with pytest.raises(ValueError, match=message):
        TreeMesh(**SQUARE | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower": "00"}, "lower must be a real number"),
        ({"periodic": "yes"}, "periodic must be True or False"),
        ({"refine": 2}, "refine must be a list of boxes"),
        ({"refine": [(0, 0, 1, 1)]}, r"refine\[0\] must be a box \(lower, upper\) or a Grading"),
        ({"exclude": [Grading((0, 0), 1)]}, r"exclude\[0\] must be a box"),
    ],
)
def test_bad_types(change, message):
    with pytest.raises(TypeError, match=message):
        TreeMesh(**SQUARE | change)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([[0, 1], [0, 2, 1]], r"edges\[1\] must increase strictly, but 1.0 follows 2.0"),
        ([0, 1, 1], "must increase strictly"),
        ([[0]], "at least 2 numbers"),
        ([[0, np.inf]], "must be finite"),
        ([], "1, 2 or 3 directions"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(ValueError, match=message):
        TreeMesh.from_edges(edges)


def test_grading_past_the_greatest_depth():
    with pytest.raises(ValueError, match="levels must be at most 30"):
        Grading((0, 0), 31)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0.1, 0.1), (1.001, 0.2)], r"probes must lie in .*\(1.001, 0.2\) is outside the domain"),
        ([(0.2, -1e-9)], "outside the domain"),
        ([(0.7, 0.7)], r"\(0.7, 0.7\) is in an excluded box"),
        ([(0.1, 0.1, 0.1)], r"probes must have shape \(n, 2\)"),
        ([(0.1, np.nan)], "probes must be finite"),
    ],
)
def test_points_in_no_element(points, message):
    mesh = TreeMesh(**SQUARE, periodic=(True, False), exclude=((0.5, 0.5), (1, 1)))
    with pytest.raises(ValueError, match=message):
        mesh.locate(points, name="probes")


def test_more_ranks_than_elements():
    with pytest.raises(ValueError, match=r"more ranks \(5\) than elements \(4\)"):
        TreeMesh(**SQUARE).partition(5)
