import gc
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis.internal.conjecture import providers

# The tests run side by side, so each keeps to one core unless it asks for more.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# A shell's background job starts with Ctrl-C ignored, and some tests send it.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# Hypothesis mixes the source's literals into its draws, so any edit would change the seeded cases.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = providers.Constants


def pytest_collection_finish():
    """A twentieth of the run went into searching the modules and tests for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _own_working_directory(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("cwd"))


@pytest.fixture(scope="session")
def mpiexec():
    """Runs Python with these arguments on so many ranks; with 0, without a launcher."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def launch(ranks, *arguments, **environment):
        launcher = [shutil.which("mpiexec", path=search), "-n", str(ranks)] if ranks else []
        return subprocess.run(
            [*launcher, sys.executable, *map(str, arguments)],
            env=os.environ | {"MPIEXEC_TIMEOUT": "240"} | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return launch
