"""Files of every format version open whole. Never rewrite the stored ones."""

import runpy
import shutil
import warnings
from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf
from sbpfdec.callbacks.output.hdf5 import FORMAT_VERSION

DATA = Path(__file__).parents[2] / "data"
STORED = runpy.run_path(str(DATA / "stored_run.py"))
OPEN = runpy.run_path(str(DATA / "open_runs.py"))["CASES"]
VARIED = runpy.run_path(str(DATA / "varied_runs.py"))
versions = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
pytestmark = pytest.mark.filterwarnings("ignore:.*(incomplete spectrum|nodes per wavelength)")


@versions
def test_frames_hold_the_travelling_wave(version):
    frames = sf.read_solution(DATA / f"version_{version}")
    assert frames.times.tolist() == [0, 0.25]
    for frame in frames:
        with h5py.File(frame.path) as file:
            assert file.attrs["format_version"] == version
        exact = {"Ex": 0.0} | STORED["wave"](frame.x, frame.t)
        assert max(abs(frame[name] - exact[name]).max() for name in exact) < 2e-4
    assert sf.plot(frames, "Bz").axes[0].images[0].get_array().max() == pytest.approx(1, abs=1e-3)


@versions
def test_a_checkpoint_goes_on_as_a_run_of_today(version):
    shutil.copytree(DATA / f"version_{version}", "old")
    resumed, whole = STORED["run"](1, "old", restart="old"), STORED["run"](1, "new")
    assert_allclose(resumed.u, whole.u, rtol=0, atol=1e-11)
    (series, fourier, *_), (all_series, all_fourier, *_) = resumed.callbacks, whole.callbacks
    assert_allclose(series.history["Bz_0"], all_series.history["Bz_0"], atol=1e-11)
    assert_allclose(fourier.fields["Bz"], all_fourier.fields["Bz"], atol=1e-11)
    assert sf.read_solution("old").times.tolist() == [0, 0.25, 0.5, 0.75, 1]


@versions
@pytest.mark.parametrize("name", OPEN)
def test_layers_and_poles_go_on_as_in_a_run_of_today(version, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SetupWarning)  # The meshes are very coarse.
        semi = OPEN[name]()
        whole = sf.solve(semi, (0, 1.5), dt=0.02)
        warnings.filterwarnings("error", "the checkpoint")
        resumed = sf.solve(semi, (0, 1.5), dt=0.02, restart=DATA / f"open_{version}" / name)
    assert abs(whole.u).max() > 1e-3
    own = semi.scheme.storage.offsets[len(semi.fields)]  # Auxiliary fields may be new.
    assert_allclose(resumed.u[:own], whole.u[:own], rtol=0, atol=1e-11)


def test_a_pole_is_stored_only_around_its_element():
    mesh = sf.TreeMesh((-4, -4), (4, 4), 16, periodic=True)
    equations = sf.MaxwellTM(poles=sf.Drude(3.0, 0.5, [(sf.Box((0, -0.5), (0.5, 0)), 1.0)]))
    semi = sf.Semidiscretization(mesh, equations, sf.sbp_operator("lobatto", degree=2), _uniform)
    sf.solve(semi, (0, 0.1), dt=0.02, callbacks=sf.SaveRestartCallback())
    with h5py.File("out/restart_000000005.h5") as file:
        ((name, rows),) = file["rows/state"].items()
        assert len(rows) == len(file["state"][name]) < len(mesh) / 4
    resumed, whole = (sf.solve(semi, (0, 0.2), dt=0.02, restart=one) for one in ("out", None))
    assert (resumed.u == whole.u).all()


def _uniform(x, t):
    return {"Ez": 1.0}


def test_a_field_that_the_run_lacks_is_reported_unless_it_is_zero():
    path = shutil.copy(next((DATA / "open_1/3d").iterdir()), "restart.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SetupWarning)
        semi = OPEN["3d"]()
    with h5py.File(path, "r+") as file:
        file.copy("state/Hz", "state/memory")
    with pytest.warns(sf.SetupWarning, match="holds memory, which this run does not have"):
        sf.solve(semi, (0, 1), restart=path)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", VARIED["CASES"])
def test_curved_adaptive_and_complex_runs_open_and_go_on(version, name):
    shutil.copytree(DATA / f"varied_{version}" / name, "old")
    resumed, whole = VARIED["run"](name, 0.4, "old", "old"), VARIED["run"](name, 0.4, "new")
    assert_allclose(resumed.u, whole.u, rtol=0, atol=1e-11)
    frames = sf.read_solution("old")
    assert frames.times.tolist() == [0, 0.2, 0.4]
    for frame in frames:
        for field, exact in VARIED["CASES"][name][1](frame.x, frame.t).items():
            assert_allclose(frame[field], exact, atol=2e-4)
