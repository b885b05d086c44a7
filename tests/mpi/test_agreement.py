"""Real mpiexec jobs against the serial run."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf
from sbpfdec.meshes.partition import bisected

CASES = Path(__file__).with_name("cases.py")


@pytest.fixture(scope="module")
def results(mpiexec, tmp_path_factory):
    def run(ranks):
        folder = tmp_path_factory.mktemp("ranks")
        done = mpiexec(ranks, CASES, folder)
        assert done.returncode == 0, done.stderr
        with np.load(folder / "results.npz") as file:
            return dict(file)

    return run


def test_two_to_four_ranks_agree_with_the_serial_run(results):
    serial = results(0)
    for ranks in (2, 3, 4):
        parallel = results(ranks)
        assert parallel.keys() == serial.keys()
        for key, values in serial.items():
            message = f"{key} on {ranks} ranks"
            if key.endswith("automatic step"):
                assert parallel[key] == pytest.approx(values, rel=1e-9), message
            elif key.endswith("divergence") and not key.startswith("media"):
                assert parallel[key].max() < 1e-11, message
            else:
                scale = max(1.0, np.abs(values).max())
                assert_allclose(parallel[key], values, rtol=0, atol=1e-12 * scale, err_msg=message)


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_the_cases_put_a_source_and_a_hanging_face_on_the_cuts(ranks):
    cases = runpy.run_path(str(CASES))

    def owners(mesh, elements):
        return bisected(mesh, ranks)[elements]

    mesh = cases["corner"]().mesh
    around = np.flatnonzero(((mesh.element_lower <= 0) & (mesh.element_upper >= 0)).all(axis=1))
    assert len(set(owners(mesh, around))) == {2: 2, 3: 2, 4: 4}[ranks]
    mesh = cases["tree"]().mesh
    assert (owners(mesh, mesh.hanging[:, 0]) != owners(mesh, mesh.hanging[:, 3])).any()


RUN = """\
equations: {name: maxwell_te}
operator: {name: lobatto, degree: 4}
mesh:
  {lower: [-1, -1], upper: [1, 1], elements: 3, periodic: true, refine: [[[-1, -1], [0, -0.5]]]}
exact: standing_wave
sources: {name: point, position: [0, 0], component: Jx, waveform: sin(3*t)}
time: {span: [0, 0.4], dt: 0.005}
callbacks:
  - summary
  - {name: analysis, dt: 0.1}
  - {name: time_series, points: [[0.2, 0.3]], interval: 10}
  - {name: flux, frequencies: [0.5, 1], lower: [-0.5, -0.5], upper: [0.5, 0.5]}
  - {name: save_solution, dt: 0.1}
  - {name: save_restart, dt: 0.2}
plots: {field: Bz, output: Bz.png}
"""


def test_files_read_back_the_same_and_a_checkpoint_resumes_on_fewer_ranks(mpiexec):
    def run(ranks, folder, *words):
        where = f"output_directory={folder}"
        done = mpiexec(ranks, "-m", "sbpfdec", "run", "run.yaml", "--set", where, *words)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Finished") == done.stdout.count("t = 0.4 in") == 1
        return sf.read_solution(folder)

    def table(folder, name):
        return np.loadtxt(f"{folder}/{name}.csv", delimiter=",", skiprows=1)

    Path("run.yaml").write_text(RUN)
    serial, parallel = run(0, "serial"), run(3, "three")
    assert parallel.times.tolist() == serial.times.tolist()
    pairs = list(zip(serial, parallel, strict=True))
    for ranks, folder in ((2, "two"), (1, "one")):
        pairs.append(
            (serial[-1], run(ranks, folder, "--restart", "three/restart_000000040.h5")[-1])
        )
    for expected, frame in pairs:
        assert (frame.t, frame.step, frame.setup) == (expected.t, expected.step, expected.setup)
        assert all(map(np.array_equal, frame.x, expected.x))
        assert_allclose(list(frame.values()), list(expected.values()), rtol=0, atol=1e-12)
    for folder in ("three", "two", "one"):
        assert Path(folder, "Bz.png").exists()
        for name in ("time_series", "flux"):
            assert_allclose(table(folder, name), table("serial", name), rtol=0, atol=1e-12)
