import math
import sys
from pathlib import Path
from types import SimpleNamespace

import gdstk
import numpy as np
import pytest

from sbpfdec import Box, read_layout


def saved(*items, name="chip.gds", cells=(), unit=1e-6):
    library = gdstk.Library(unit=unit, precision=unit / 1000)
    library.add(gdstk.Cell("top").add(*items), *cells)
    (library.write_oas if name.endswith("oas") else library.write_gds)(name)
    return name


def s_bend():
    path = gdstk.FlexPath((-3, 0), 0.5, tolerance=1e-5, layer=1).segment((0, 0))
    path.parametric(lambda u: (8 * u, 1 - math.cos(math.pi * u)))
    return path.segment((11, 2))


def lengths(outline):
    return [abs(edge.ends[1] - edge.ends[0]) for edge in outline.edges]


@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
def test_references_arrays_and_paths_are_resolved_and_merged(name):
    bar = gdstk.Cell("bar").add(gdstk.rectangle((0, 0), (1, 0.25), layer=1))
    row = gdstk.Reference(bar, columns=3, rows=1, spacing=(1, 0))
    turned = gdstk.Reference(bar, (5, 0), rotation=math.pi / 2, magnification=2, x_reflection=True)
    path = gdstk.FlexPath([(0, 2), (4, 2)], 0.5, simple_path=True, layer=2, datatype=7)
    layout = read_layout(saved(row, turned, path, name=name, cells=[bar]))
    assert (layout.cell, layout.layers) == ("top", [(1, 0), (2, 7)])
    assert (layout.lower, layout.upper) == ((0, 0), (5.5, 2.25))
    assert layout.stack({1: 12.0}) == [(Box((0, 0), (3, 0.25)), 12), (Box((5, 0), (5.5, 2)), 12)]
    assert layout.stack({"2/7": (4.0, 0, 0.22)}) == [(Box((0, 1.75, 0), (4, 2.25, 0.22)), 4)]
    assert read_layout(name, "bar", unit="nm").shapes((1, 0)) == [Box((0, 0), (1000, 250))]


def test_a_file_in_millimetres_keeps_its_unit_and_refuses_media_in_another():
    name = saved(gdstk.rectangle((0, 0), (2, 1)), unit=1e-3)
    assert read_layout(name).shapes(0) == [Box((0, 0), (2, 1))]
    assert read_layout(name, unit="µm").shapes(0) == [Box((0, 0), (2000, 1000))]
    with pytest.raises(ValueError, match="give read_layout unit='um'"):
        read_layout(name).stack({0: SimpleNamespace(unit="um")})


def test_a_ring_of_many_edges_becomes_two_circles():
    ring = gdstk.ellipse((1, 2), 5.25, inner_radius=4.75, tolerance=2e-4)
    assert ring.size > 500  # The file splits it into several polygons.
    (outline,) = read_layout(saved(ring)).shapes(0)
    assert len(outline.edges) <= 4
    radii = [np.abs(edge.at(np.linspace(0, 1, 9)) - (1 + 2j)) for edge in outline.edges]
    assert np.abs(np.subtract(radii, 5)) == pytest.approx(0.25, abs=1e-4)


def test_holes_are_found():
    holes = [gdstk.ellipse((x, 0), 0.3, tolerance=1e-4) for x in (-1, 0, 1)]
    plate = gdstk.boolean(gdstk.rectangle((-2, -1), (2, 1)), holes, "not")
    (outline,) = read_layout(saved(*plate)).shapes(0)
    assert (len(outline.holes), len(outline.edges)) == (3, 10)
    area = outline.clip(np.full((2, 1), -3.0), np.full((2, 1), 3.0))[0]
    assert area == pytest.approx(8 - 3 * math.pi * 0.09, abs=1e-3)


@pytest.mark.parametrize(("tolerance", "most"), [(None, 24), (0.02, 16)])
def test_a_curve_is_recovered_within_the_tolerance(tolerance, most):
    layout = read_layout(saved(s_bend()), tolerance=tolerance)
    (outline,), (polygon,) = layout.shapes(1), read_layout("chip.gds", tolerance=0).shapes(1)
    assert len(lengths(polygon)) > 300
    assert len(lengths(outline)) <= most
    assert min(lengths(outline)) >= 0.45
    for one, other in ((outline, polygon), (polygon, outline)):
        points = np.hstack([edge.at(np.linspace(0, 1, 5)) for edge in one.edges])
        assert (
            np.abs(other.signed_distance([points.real, points.imag])).max()
            <= 1.01 * layout.tolerance
        )
    # The straight ends, where ports go, are exactly as drawn.
    ends = np.array([(-2.9, 0.25), (-0.5, -0.25), (8.5, 2.25), (10.9, 1.75)])
    assert np.abs(outline.signed_distance(ends.T)).max() < 1e-12


@pytest.mark.parametrize("radius", [3, 5, 7, 10, 14, 20])
def test_the_straight_ends_of_a_bend_stay_on_the_axes(radius):
    turn = math.acos(1 - 0.375 / radius)
    path = gdstk.FlexPath((0, 0.3), 0.45, tolerance=1e-4).horizontal(1)
    (outline,) = read_layout(
        saved(path.turn(radius, turn).turn(radius, -turn).horizontal(12))
    ).shapes(0)
    steps = [b - a for a, b in (edge.ends for edge in outline.edges) if max(a.real, b.real) == 12]
    assert [step.real * step.imag for step in steps] == [0, 0, 0]
    assert len(outline.edges) == 10


def test_a_polygon_with_few_sides_is_no_curve():
    (outline,) = read_layout(saved(gdstk.regular_polygon((0, 0), 0.2, 16))).shapes(0)
    assert lengths(outline) == pytest.approx([0.2] * 16, abs=2e-3)


def test_turned_cells_leave_no_crack():
    bar = gdstk.Cell("bar").add(gdstk.rectangle((0, 0), (1, 0.5)))
    places = [(k * math.cos(0.3), k * math.sin(0.3)) for k in range(5)]
    layout = read_layout(saved(*(gdstk.Reference(bar, p, 0.3) for p in places), cells=[bar]))
    (outline,) = layout.shapes(0)
    assert sorted(lengths(outline)) == pytest.approx([0.5, 0.5, 5, 5], abs=3e-3)


def test_what_is_missing_is_named_with_what_exists():
    squares = [gdstk.rectangle((0, 0), (1, 1), *key) for key in ((1, 0), (1, 10), (3, 0))]
    name = saved(*squares, cells=[gdstk.Cell("spare")])
    with pytest.raises(ValueError, match="several top cells; give cell as one of top, spare"):
        read_layout(name)
    with pytest.raises(ValueError, match=r"unknown cell 'tip'.*valid names: top, spare"):
        read_layout(name, "tip")
    with pytest.raises(ValueError, match="holds no polygons"):
        read_layout(name, "spare")
    layout = read_layout(name, "top")
    with pytest.raises(ValueError, match="no layer 2; its layers are 1/0, 1/10, 3/0"):
        layout.shapes(2)
    with pytest.raises(ValueError, match=r"several datatypes.*1/0, 1/10"):
        layout.shapes(1)
    with pytest.raises(ValueError, match="bottom < top"):
        layout.stack({3: (12.0, 0.22, 0)})
    with pytest.raises(ValueError, match="refers to 'ghost', which the file lacks"):
        read_layout(saved(squares[0], gdstk.Reference("ghost")))


@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
def test_bad_files_are_refused(name, monkeypatch):
    whole = Path(saved(s_bend(), name=name)).read_bytes()
    for content, message in ((whole[: len(whole) // 2], "cut short"), (b"n,k", "neither a GDSII")):
        Path(name).write_bytes(content)
        with pytest.raises(ValueError, match=message):
            read_layout(name)
    with pytest.raises(FileNotFoundError, match="no such file"):
        read_layout("other.gds")
    monkeypatch.setitem(sys.modules, "gdstk", None)
    with pytest.raises(ImportError, match=r"sbpfdec\[layout\]"):
        read_layout(name)
