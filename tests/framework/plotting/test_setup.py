"""Pictures of set-ups and the outlines of materials, read back from their figures."""

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("ignore::sbpfdec.SetupWarning")

LOBATTO = sf.sbp_operator("lobatto", degree=2)
PULSE = sf.GaussianPulse(0.1)
DISC = sf.Sphere((0.5, 0.25), 0.5)


def plane(equation, periodic=False, **options):
    mesh = sf.TreeMesh((-2, -1.5), (2, 1.5), (8, 6), periodic=periodic)
    options.setdefault("boundary_conditions", None if periodic else "pec")
    return sf.Semidiscretization(mesh, equation, LOBATTO, **options)


def points(ax, label):
    paths = [line.get_xydata() for line in ax.lines if line.get_label() == label]
    joined = np.concatenate(paths or [np.empty((0, 2))])
    return joined[~np.isnan(joined[:, 0])]


def legend(figure):
    (one,) = filter(None, (ax.get_legend() for ax in figure.axes))
    return dict(zip((text.get_text() for text in one.get_texts()), one.legend_handles, strict=True))


def area(ax, patch):
    """Of the pixels with the colour of a legend's entry."""
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    share = (image.get_array() == to_rgba(patch.get_facecolor())).all(axis=-1).mean()
    return share * (right - left) * (top - bottom)


def test_every_part_is_where_it_was_put():
    semi = plane(
        sf.MaxwellTM([(DISC, 4)], conductivity=[(sf.Box((-1, -1), (0, -0.5)), 2)]),
        boundary_conditions=dict.fromkeys(["x_pos", "y_neg", "y_pos"], "pec")
        | {"x_neg": sf.PML(0.5)},
        sources=[
            sf.PointSource((-1, 0.5), "Jz", PULSE),
            sf.LineSource((-1, 1), (0, 0.8), "Jz", PULSE),
            sf.PlaneWave(-1.25, "+x", PULSE),
        ],
    )
    monitors = [
        sf.FluxCallback(1, (1.5, -np.inf), (1.5, 1)),
        sf.FourierCallback(1, region=((0, -1), (1, -0.6))),
        sf.TimeSeriesCallback([(0.1, 0.2), (0.3, 0.4)]),
        sf.EnergyCallback(),
        "progress",
    ]
    figure = sf.plot(semi, callbacks=monitors, output="setup.png")
    (ax,), entries = figure.axes, legend(figure)
    assert area(ax, entries["epsilon = 4"]) == pytest.approx(np.pi / 4, rel=0.01)
    assert area(ax, entries["epsilon = 1,\nconductivity = 2"]) == pytest.approx(0.5, rel=0.03)
    assert [patch.get_bbox().bounds for patch in ax.patches] == [(-2, -1.5, 0.5, 3)]
    assert points(ax, "PointSource").tolist() == [[-1, 0.5]]
    assert points(ax, "LineSource").tolist() == [[-1, 1], [0, 0.8]]
    assert points(ax, "PlaneWave").tolist() == [[-1.25, -1.5], [-1.25, 1.5]]
    assert points(ax, "FluxCallback").tolist() == [[1.5, -1.5], [1.5, 1]]
    assert points(ax, "FourierCallback").tolist()[:3] == [[0, -1], [1, -1], [1, -0.6]]
    assert points(ax, "TimeSeriesCallback").tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert len(points(ax, "elements")) == 5 * 48
    assert figure.bbox.contains(*ax.get_legend().get_window_extent().max)


def test_ports_are_numbered_in_order():
    ports = [sf.Port((1, 0), (1, 1), "-x"), sf.Port((-1, -np.inf), (-1, np.inf), "+x")]
    (ax,) = sf.plot(plane(sf.MaxwellTM()), callbacks=ports).axes
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("1", (1, 0.5)), ("2", (-1, 0))]


def test_an_arrow_shows_an_incident_wave():
    wave = sf.IncidentWave((3, -4), PULSE)
    semi = plane(sf.MaxwellTM([(DISC, 2)]), boundary_conditions=sf.PML(0.5), sources=wave)
    (arrow,) = sf.plot(semi).axes[0].texts
    x, y = np.subtract(arrow.xy, arrow.xyann) * (4, 3)
    assert np.arctan2(y, x) == pytest.approx(np.arctan2(-4, 3))


def test_three_cuts_through_a_ball():
    semi = sf.Semidiscretization(
        sf.TreeMesh((-1, -1, -1), (1, 1, 1), 2),
        sf.Acoustics(density=[(sf.Sphere((0.3, 0, 0.4), 0.5), 3)]),
        LOBATTO,
        boundary_conditions="wall",
        sources=sf.PointSource((-0.5, 0.2, 0), "q", PULSE),
    )
    figure = sf.plot(semi)
    areas = [area(ax, legend(figure)["density = 3"]) for ax in figure.axes]
    assert_allclose(areas, np.pi * np.square([0.3, 0.5, 0.4]), rtol=0.01)
    assert [ax.lines[-1].get_alpha() for ax in figure.axes] == [1, 0.3, 0.3]
    (ax,) = sf.plot(semi, at={"x": 0.3, "y": 0}).axes
    z, density = ax.lines[0].get_data()
    assert_allclose(density, np.where(abs(z - 0.4) < 0.5, 3, 1))


def test_measured_media_go_by_their_names():
    media = sf.Media("um", (1.5, 1.6))
    box = sf.Box((-1, -1), (0, -0.5))
    figure = sf.plot(plane(sf.MaxwellTM([(DISC, media["gold"]), (box, media["silicon"])])))
    assert sorted(legend(figure)) == ["epsilon = 1", "gold", "silicon"]
    assert area(figure.axes[0], legend(figure)["gold"]) == pytest.approx(np.pi / 4, rel=0.01)


def test_a_graded_material_gets_a_scale():
    semi = plane(sf.MaxwellTE(lambda x: 3 + x[0] + x[1] / 2))
    (ax,) = sf.plot(semi).axes
    values = ax.images[0].get_array()
    assert_allclose([values[0, 0], values[0, -1], values[-1, -1]], [0.25, 4.25, 5.75], atol=0.01)
    assert not len(points(ax, "materials"))
    assert (sf.plot(semi, "mu").axes[0].images[0].get_array() == 1).all()


def test_a_film_thinner_than_a_pixel_shows():
    (ax,) = sf.plot(plane(sf.MaxwellTE([(sf.Box((0.3, -1), (0.3001, 1)), 9)]))).axes
    assert_allclose(points(ax, "materials")[:, 0], 0.3, atol=0.015)
    assert np.ptp(points(ax, "materials")[:, 1]) > 1.9


@pytest.mark.parametrize("stored", [False, True])
def test_fields_have_their_materials_outlined_across_periodic_sides(stored):
    # The box hides nothing and changes nothing, so it has no outline.
    shapes = [(sf.Box((-np.inf, -1.4), (1, -1)), 1), (sf.Cylinder((1.8, 0), 0.5), 4)]
    solution = sf.solve(
        plane(sf.MaxwellTE(shapes), True), (0, 0), callbacks=sf.SaveSolutionCallback()
    )
    source = "out" if stored else solution
    x, y = points(sf.plot(source, "Bz").axes[0], "materials").T
    assert_allclose(np.hypot(x % 4 - 1.8, y), 0.5, atol=0.006)
    assert x.min() < -1.9
    assert not len(points(sf.plot(source, "Bz", materials=False).axes[0], "materials"))
    crossings = points(sf.plot(source, "Bz", at={"y": 0.3}).axes[0], "materials")[::2, 0]
    assert_allclose(crossings, [-1.8, 1.4], atol=1e-3)


def test_a_function_that_jumps_is_outlined():
    semi = plane(sf.MaxwellTE(lambda x: np.where(x[1] > 0.5, 2.0, 1.0)))
    y = points(sf.plot((semi, semi.project(None)), "Bz").axes[0], "materials")[:, 1]
    assert_allclose([y.min(), y.max()], 0.5, atol=0.006)


@pytest.mark.parametrize("text", ["cost $5 #1 $6", r"_a $\nothing$"])
def test_titles_and_names_are_drawn_as_typed(text):
    semi = plane(sf.MaxwellTE())
    table = {f"{text} t": [0, 1], f"l2_{text}": [1, 2], text: [1, 2]}
    for source in (semi, semi.mesh, (semi, semi.project(None)), table):
        figure = sf.plot(source, title=text, output="figure.png")
        assert figure.axes[0].get_title() == text
    assert list(legend(figure)) == [text]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "epsilom"}, "unknown material 'epsilom'.*did you mean 'epsilon'"),
        ({"callbacks": sf.FluxCallback(1, 0, 0)}, "FluxCallback must have positions in 2D"),
        ({"output": "a.gif"}, "an animation needs the frames"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sf.plot(plane(sf.MaxwellTE()), **options)


def test_callbacks_need_a_set_up():
    with pytest.raises(ValueError, match="callbacks needs a Semidiscretization"):
        sf.plot(sf.TreeMesh(0, 1), callbacks=[sf.EnergyCallback()])
