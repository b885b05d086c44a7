"""A job that cannot go on ends with one message. A hang would run into the launcher's timeout."""

from pathlib import Path

import pytest

HEADER = """\
import numpy as np
import sbpfdec as sf

mesh = sf.TreeMesh((-1, -1), (1, 1), {elements}, periodic=True)
operator = sf.sbp_operator("lobatto", degree=3)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
"""
ON_ONE_RANK = """
def fail(run):
    if run.steps == 3 and semi.scheme.world.rank == 2:
        raise RuntimeError("the disk is on fire")
sf.solve(semi, (0, 1e6), callbacks=sf.Callback(fail))
"""
LOCAL_DATA = """
def data(x, t):
    return {"Bz": np.where((x[0] > 0.6) & (x[1] > 0.6), np.nan, 0)}
semi.project(data)
"""
LOCAL_BLOW_UP = """
class Burning(sf.Equation):
    def fields(self, grid):
        return {"q": sf.Field("points")}
    def rhs(self, u, grid):
        return {"q": u.q * u.q}
spark = lambda x, t: {"q": 1.0 * ((x[0] > 0.6) & (x[1] > 0.6))}
sf.solve(sf.Semidiscretization(mesh, Burning(), operator, spark), (0, 1e6), dt=0.01)
"""


@pytest.mark.parametrize(
    ("script", "elements", "message"),
    [
        (ON_ONE_RANK, 4, "RuntimeError: the disk is on fire"),
        (LOCAL_DATA, 4, "must be finite"),
        (LOCAL_BLOW_UP, 4, "no longer finite"),
        ("sf.solve(semi, (0, 1e6), cfl=20)", 4, "stable"),
        ("sf.eigenmodes(semi, 3)", 4, "eigenmodes works only in a serial run"),
        ("", 1, "more ranks (3) than elements (1)"),
    ],
    ids=["exception", "data", "blow_up", "unstable", "serial_only", "too_many_ranks"],
)
def test_one_message_and_a_non_zero_exit(mpiexec, script, elements, message):
    Path("elixir.py").write_text(HEADER.format(elements=elements) + script)
    done = mpiexec(3, "-m", "sbpfdec", "run", "elixir.py")
    assert done.returncode == 1
    assert sum(message in line for line in done.stderr.splitlines()) == 1, done.stderr
    assert "Finished" not in done.stdout


def test_mpiexec_without_the_extra(mpiexec):
    Path("hidden").mkdir()
    Path("hidden/mpi4py.py").write_text("raise ModuleNotFoundError(\"No module named 'mpi4py'\")")
    done = mpiexec(3, "-m", "sbpfdec", "run", "standing_wave", PYTHONPATH="hidden")
    assert done.returncode == 1
    assert done.stderr.count("pip install 'sbpfdec[mpi]'") == 1
    assert done.stdout == ""
    assert not Path("out").exists()


def test_a_wall_time_ends_all_ranks_with_a_checkpoint(mpiexec):
    Path("elixir.py").write_text(HEADER.format(elements=4) + "sf.solve(semi, (0, 1e9))")
    done = mpiexec(2, "-m", "sbpfdec", "run", "elixir.py", "--wall-time", "0.5")
    assert (done.returncode, done.stderr.count("resume from")) == (75, 1)
    assert len(list(Path("out").glob("restart_*.h5"))) == 1
