import copy
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sbpfdec.core.world import SERIAL
from sbpfdec.core.world.launch import _is_rank

# What `srun -n4 --pty bash` sets.
TERMINAL = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40001"}
HEADER = "import os, sys, time\nimport numpy as np\nfrom sbpfdec.core.world import fail, world\n"


@pytest.fixture
def launch(mpiexec):
    def launch(ranks, script, **environment):
        Path("job.py").write_text(HEADER + script)
        return mpiexec(ranks, "job.py", **environment)

    return launch


def test_the_serial_world_is_the_identity():
    values, received = np.arange(3.0), np.zeros(3)
    assert SERIAL.sum(1 + 2j) == 1 + 2j
    assert not np.shares_memory(SERIAL.max(values), values)
    assert SERIAL.allgather("a") == ["a"]
    assert pickle.loads(pickle.dumps(SERIAL)) is copy.deepcopy(SERIAL) is SERIAL
    SERIAL.exchange({0: values}, {0: received}).wait()
    assert received.tolist() == [0, 1, 2]


def test_a_serial_run_imports_no_mpi(launch):
    result = launch(0, "print(world().size, 'mpi4py' in sys.modules)\nfail('stop', 4)")
    assert (result.stdout, result.stderr, result.returncode) == ("1 False\n", "stop\n", 4)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"PMI_SIZE": "2"}, True),
        ({"PMI_SIZE": "1", "SLURM_STEP_NUM_TASKS": "4"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "3"}, True),
        ({"PMIX_RANK": "0"}, True),
        ({"SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),
        ({"PMI_SIZE": "2", "SBPFDEC_MPI": "0"}, False),
        ({"SBPFDEC_MPI": "1"}, True),
        ({"PMI_PORT": "node:1", "PMI_ID": "0", "SLURM_STEP_NUM_TASKS": "1"}, True),
        ({"PMI_RANK": "0"}, True),
        ({"PALS_RANKID": "3"}, True),
        ({"PMIX_RANK": "0", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"}, False),
        (TERMINAL, False),
        (TERMINAL | {"PMIX_RANK": "0"}, False),
        (TERMINAL | {"PMI_RANK": "0", "PMI_SIZE": "4"}, False),
        (TERMINAL | {"PMI_RANK": "0", "PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, True),
        (TERMINAL | {"OMPI_COMM_WORLD_SIZE": "2"}, True),
        (TERMINAL | {"SLURM_PROCID": "1"}, True),
        (TERMINAL | {"SLURM_TASK_PID": "own"}, True),
    ],
)
def test_launchers_are_recognised(monkeypatch, environment, expected):
    own = {name: str(os.getpid()) for name, value in environment.items() if value == "own"}
    monkeypatch.setattr(os, "environ", environment | own)
    assert _is_rank() is expected


def test_operations_on_three_ranks(launch):
    script = """
w = world()
r = w.rank
assert (w.size, w.sum(r), w.sum(r * 1j), w.max(r / 2), w.min(r - 1.5)) == (3, 3, 3j, 1, -1.5)
assert w.sum(np.full((2, 3), r + 1.0).T).tolist() == [[6, 6]] * 3
assert w.sum(np.zeros(0)).shape == (0,)
for reduce in (w.max, w.min):
    assert np.isnan(reduce(np.where(np.arange(4) == r, np.nan, 1.0))).tolist() == [1, 1, 1, 0]
assert len(set(w.allgather(w.sum([1e16, 1.0, -1e16][r])))) == 1
assert w.any(r == 2) and not w.any(False)
assert w.allgather("x" * r) == ["", "x", "xx"]
assert w.broadcast({"from": r}) == {"from": 0}
received = np.empty(100_000)
w.exchange({(r + 1) % 3: np.full(100_000, float(r))}, {(r - 1) % 3: received}).wait()
assert (received == (r - 1) % 3).all()
w.barrier()
if w.is_root:
    time.sleep(0.3)  # The others finish first, which is no failure.
    try:
        w.require_serial("eigenmodes")
    except ValueError as error:
        print(error)
"""
    result = launch(3, script)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("eigenmodes works only in a serial run, but this run has 3")


@pytest.mark.parametrize(
    ("script", "message", "code"),
    [
        ("if world().rank == 2: 1 / 0\nworld().barrier()", "ZeroDivisionError", 1),
        ("if world().rank: 1 / 0\ntime.sleep(600)", "ZeroDivisionError", 1),
        ("1 / 0", "ZeroDivisionError", 1),
        ("if os.environ['PMI_RANK'] == '1': 1 / 0", "ZeroDivisionError", 1),
        ("fail('blown up', 3)", "blown up", 3),
        ("if world().rank == 1: sys.exit(2)\nworld().sum(1.0)", "rank 1 ended", 1),
        ("if world().rank: world().exchange({}, {0: np.empty(1)}).wait()", "rank 0 ended", 1),
        ("sys.modules['mpi4py'] = None\nworld()", "sbpfdec[mpi]", 1),
    ],
)
def test_a_failure_ends_all_ranks_with_one_message(launch, script, message, code):
    result = launch(3, script)
    assert result.returncode == code
    assert result.stderr.count(message) == 1
    assert message in result.stderr.splitlines()[-1]


def test_a_launcher_of_another_mpi_is_refused(launch):
    result = launch(0, "world()", SLURM_STEP_NUM_TASKS="4")
    assert result.returncode == 1
    assert "started 4 processes, but MPI sees only one" in result.stderr


def test_a_rank_without_a_size_does_not_run_alone(launch):
    result = launch(0, "world()", PMI_RANK="1")
    assert result.returncode == 1
    assert "MPI sees only one" in result.stderr


def test_ranks_that_get_a_port_instead_of_a_size_join(launch):
    script = "assert world().sum(1) == 2\nif world().is_root: print('root')"
    Path("job.py").write_text(HEADER + script)
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    words = [shutil.which("mpiexec", path=search), "-pmi-port", "-n", "2", sys.executable, "job.py"]
    result = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (0, "root\n"), result.stderr


def test_help_needs_no_mpi(mpiexec):
    result = mpiexec(0, "-m", "sbpfdec", "run", "--help", SLURM_STEP_NUM_TASKS="4")
    assert (result.returncode, result.stdout.count("usage:")) == (0, 1)
    assert mpiexec(2, "-m", "sbpfdec", "--help").stdout.count("usage:") == 1


def test_children_of_a_rank_are_serial(launch):
    script = """
import subprocess
child = "from sbpfdec.core.world import world; assert world().size == 1"
subprocess.run([sys.executable, "-c", child], check=True)
assert world().size == 2
if os.fork() == 0:
    sys.exit(10 + world().size)
assert os.waitstatus_to_exitcode(os.wait()[1]) == 11
assert world().sum(1) == 2
"""
    result = launch(2, script)
    assert (result.returncode, result.stderr) == (0, "")
