"""What pictures show is read back from their figures and files."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import sbpfdec as sf
from sbpfdec.cli.main import main

LOBATTO = sf.sbp_operator("lobatto", degree=8)


def wave(x, t):
    """It travels, so no two times and no two directions look alike."""
    return {"p": (p := np.sin(np.pi * (x[0] - t))), "vx": p}


def ramp(x, t):
    return {"p": sum((2**axis) * part**2 for axis, part in enumerate(x)) - 1}


def discretized(mesh, initial):
    walls = None if all(mesh.periodic) else "wall"
    return sf.Semidiscretization(mesh, sf.Acoustics(), LOBATTO, initial, boundary_conditions=walls)


def pixels(figure):
    """The values of the first panel, and their coordinates."""
    (image,) = figure.axes[0].images
    values, (x0, x1, y0, y1) = image.get_array().filled(np.nan), image.get_extent()
    rows, columns = ((np.arange(n) + 0.5) / n for n in values.shape)
    return values, *np.meshgrid(x0 + (x1 - x0) * columns, y0 + (y1 - y0) * rows)


@pytest.fixture
def stored():
    semi = discretized(sf.TreeMesh((0, 0), (2, 1), (4, 1), periodic=True), wave)
    callbacks = [
        sf.SaveSolutionCallback(dt=0.25),
        sf.AnalysisCallback(wave, dt=0.25, quiet=True),
        sf.TimeSeriesCallback([(0.3, 0.5), (1.1, 0.5)], dt=0.05),
    ]
    return sf.solve(semi, (0, 1), dt=0.005, callbacks=callbacks)


def test_a_field_on_a_tree_with_a_hole():
    mesh = sf.TreeMesh((0, 0), (2, 1), 2, refine=[((0, 0), (1, 0.5))], exclude=[((1, 0.5), (2, 1))])
    semi = discretized(mesh, ramp)
    figure = sf.plot((semi, semi.project(ramp)), "p", output="a/b.png")
    values, x, y = pixels(figure)
    expected = np.where((x > 1) & (y > 0.5), np.nan, x**2 + 2 * y**2 - 1)
    clear = np.minimum(abs(x - 1), abs(y - 0.5)) > 1e-9
    assert_allclose(values[clear], expected[clear], atol=1e-12)
    assert np.isnan(figure.axes[0].lines[0].get_xdata()).sum() == 6  # one outline per element
    assert Image.open("a/b.png").width > 400
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_cuts_through_three_dimensions():
    semi = discretized(sf.TreeMesh((0, 0, 0), (1, 2, 3), 2), ramp)
    state = semi, semi.project(ramp)
    values, x, y = pixels(sf.plot(state, "p"))
    assert_allclose(values, ramp((x, y, 1.5), 0)["p"], atol=1e-12)
    values, x, z = pixels(sf.plot(state, "p", at={"y": 0.3}, region=((0, 0, 1), (1, 2, 2))))
    assert_allclose(values, ramp((x, 0.3, z), 0)["p"], atol=1e-12)
    assert 1 < z.min() < z.max() < 2
    y, values = sf.plot(state, "p", at={"x": 0.2, "z": 1}).axes[0].lines[0].get_data()
    assert_allclose(values, ramp((0.2, y, 1), 0)["p"], atol=1e-12)


def test_the_mesh_shows_each_element_and_hanging_face():
    mesh = sf.TreeMesh((0, 0), (2, 2), 2, refine=[((0, 0), (1, 1))])
    (ax,) = sf.plot(mesh).axes
    areas = sorted(np.ptp(path.vertices, axis=0).prod() for path in ax.collections[0].get_paths())
    assert areas == [0.25] * 4 + [1] * 3
    ends = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2]
    assert sorted(ends.tolist()) == [[[0, 1], [1, 1]], [[1, 0], [1, 1]]]


def test_stored_frames_look_like_the_solution(stored):
    live = pixels(sf.plot(stored, "p"))[0]
    frames = sf.read_solution("out")
    for source in ("out", "out/solution.xdmf", frames, frames[-1], stored.callbacks[0]):
        assert_allclose(pixels(sf.plot(source, "p"))[0], live, atol=1e-13)
    values, x, _ = pixels(sf.plot("out", "|v|", time=0.3))
    assert_allclose(values, abs(wave((x,), 0.25)["vx"]), atol=1e-6)


def test_an_animation_has_every_frame(stored):
    sf.plot("out", "p", output="wave.gif", fps=5)
    with Image.open("wave.gif") as movie:
        assert (movie.n_frames, movie.info["duration"]) == (5, 200)
        first = np.array(movie.convert("RGB"), int)
        movie.seek(4)
        last = np.array(movie.convert("RGB"), int)
    # The first crest, which is red, lies where half a period later a blue trough does.
    row = len(first) // 2
    crest = (first[row, :, 0] - first[row, :, 2])[: first.shape[1] // 2].argmax()
    assert first[row, crest, 0] - first[row, crest, 2] > 50
    assert last[row, crest, 2] - last[row, crest, 0] > 50


def test_histories_from_a_callback_and_from_its_file(stored):
    history = stored.callbacks[1].history
    for source in (stored.callbacks[1], history, "out/analysis.csv"):
        panels = {ax.get_ylabel(): ax for ax in sf.plot(source).axes}
        assert list(panels) == ["L2 error", "max error", "relative change of energy", "divergence"]
        t, change = panels["relative change of energy"].lines[0].get_data()
        assert_allclose(t, np.arange(5) / 4)
        assert_allclose(change, history["energy"] / history["energy"][0] - 1)
        assert panels["L2 error"].get_yscale() == "log"
    (ax,) = sf.plot("out/time_series.csv", "p").axes
    for line, x in zip(ax.lines, (0.3, 1.1), strict=True):
        assert_allclose(line.get_ydata(), wave((x,), line.get_xdata())["p"], atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["t,y\r\n0,2e-5\r\n1,0.5\r\n\r\n", "t;y\n0;2E-05\n1;0,5\n"])
def test_a_table_that_a_spreadsheet_has_saved(text, encoding):
    Path("table.csv").write_bytes(text.encode(encoding))
    assert sf.plot("table.csv").axes[0].lines[0].get_xydata().tolist() == [[0, 2e-5], [1, 0.5]]


@pytest.mark.filterwarnings("ignore:.*incomplete spectrum")
def test_spectra():
    semi = discretized(sf.TreeMesh(0, 2, 4, periodic=True), wave)
    fourier = sf.FourierCallback([0.5, 1.0], points=[[0.2], [0.9]], output_directory="out")
    flux = sf.FluxCallback([0.5, 1.0], 0.7, 0.7)
    sf.solve(semi, (0, 2), dt=0.005, callbacks=[fourier, flux])
    for source in (fourier, "out/fourier.csv"):
        (ax,) = sf.plot(source, "p").axes
        assert_allclose([one.get_xydata() for one in ax.lines], [[[0.5, 1], [1, 0]]] * 2, atol=1e-5)
    assert_allclose(sf.plot(flux).axes[0].lines[0].get_ydata(), [1, 0], atol=1e-5)


def test_a_convergence_study_names_its_slopes():
    h = np.array([0.4, 0.2, 0.1])
    (ax,) = sf.plot({"h": h, "dt": h, "l2_Ex": 5 * h**3, "l2_Bz": h**4.5}).axes
    assert [line.get_label() for line in ax.lines] == ["Ex, slope 3.00", "Bz, slope 4.50"]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_the_command_overwrites_no_picture_unasked(stored, capsys):
    for words in ("out", "out p --at y=0.5 --time 0", "out/analysis.csv energy", "out p --animate"):
        assert main(["plot", *words.split()]) == 0
    names = ["solution.png", "solution_2.png", "analysis.png", "solution.gif"]
    assert capsys.readouterr().out.splitlines() == [f"Wrote {Path('out', n)}" for n in names]
    assert len({Path("out", name).read_bytes() for name in names}) == 4


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("out", {"field": "P2"}, "unknown field 'P2'.*valid names: p, vx, vy, .v."),
        ("out/analysis.csv", {"field": "enrgy"}, "did you mean 'energy'"),
        ("out", {"at": {"y": 7}}, "must lie between 0 and 1, got 7"),
        ("out", {"limits": (2, 1)}, r"limits must be .* got \(2, 1\)"),
        ("out", {"cmap": "blau"}, "cmap must name .* got 'blau'"),
        ("out", {"output": "picture"}, "output must end in .png"),
        ("out/analysis.csv", {"output": "a.gif"}, "an animation needs the frames"),
        ("missing", {}, "missing: no such file or folder"),
        (".", {}, "holds no frames"),
        ("bad.csv", {}, "bad.csv:3: a row must hold 2 numbers"),
        (sf.EnergyCallback(), {}, "EnergyCallback.* has no rows"),
        (3.0, {}, "source must be a solution.* got float"),
    ],
)
def test_bad_arguments(stored, source, options, message):
    Path("bad.csv").write_text("t,y\n0,1\n1\n")
    with pytest.raises((ValueError, TypeError), match=message):
        sf.plot(source, **options)


def test_a_film_without_ffmpeg_says_what_to_do(stored, monkeypatch):
    matplotlib = importlib.import_module("matplotlib")
    monkeypatch.setitem(matplotlib.rcParams, "animation.ffmpeg_path", "no-such-program")
    with pytest.raises(ValueError, match=r"needs the program ffmpeg.*write a \.gif"):
        sf.plot("out", output="film.mp4")


def test_a_length_needs_all_its_components_in_the_file():
    semi = discretized(sf.TreeMesh((0, 0), (2, 1), (4, 1), periodic=True), wave)
    for folder, fields in (("whole", ["vx", "vy"]), ("part", ["p", "vy"])):
        saver = sf.SaveSolutionCallback(fields=fields, output_directory=folder)
        sf.solve(semi, (0, 0), callbacks=saver)
    values, x, _ = pixels(sf.plot("whole", "|v|"))
    assert_allclose(values, np.abs(np.sin(np.pi * x)), atol=1e-5)
    with pytest.raises(ValueError, match=r"unknown field '\|v\|'"):
        sf.plot("part", "|v|")
