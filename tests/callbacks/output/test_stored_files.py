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
versions = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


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
        resumed = sf.solve(semi, (0, 1.5), dt=0.02, restart=DATA / f"open_{version}" / name)
    assert abs(whole.u).max() > 1e-3
    own = semi.scheme.storage.offsets[len(semi.fields)]  # Auxiliary fields may be new.
    assert_allclose(resumed.u[:own], whole.u[:own], rtol=0, atol=1e-11)
