"""Other processes: the peers, and runs whose memory or start-up is measured."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.report import Skipped

ROOT = Path(__file__).parents[1]
PEERS = Path(__file__).with_name("peers")


def peak_bytes() -> int:
    """Linux's own figure, since that of `getrusage` starts at the parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _environment(**more: str) -> dict[str, str]:
    # Devito looks for its compiler and MPI for its proxies beside the interpreter.
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    return {**os.environ, "NUMBA_NUM_THREADS": "1", "PATH": path, **more}


def execute(*command: object, folder: Path | str = ROOT, **variables: str) -> dict[str, Any]:
    """The last JSON line that the command prints, and its whole time as "process"."""
    started = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=_environment(**variables),
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    lines = ["{}", *(line for line in done.stdout.splitlines() if line.startswith("{"))]
    return {**json.loads(lines[-1]), "process": seconds}


def job(name: str, *arguments: object, ranks: int = 1) -> dict[str, Any]:
    """Run a function of `jobs` in a fresh process, or in several under MPI."""
    launcher: list[object] = []
    if ranks > 1:
        require(sys.executable, "mpi4py", "install the extra `test`")
        launcher = [shutil.which("mpiexec", path=_environment()["PATH"]), "-n", ranks]
    return execute(*launcher, sys.executable, "-m", "benchmarks.jobs", name, json.dumps(arguments))


def require(python: str, module: str, remedy: str) -> None:
    probe = f"import importlib.util, sys; sys.exit(not importlib.util.find_spec({module!r}))"
    if not shutil.which(python) or subprocess.run([python, "-c", probe]).returncode:
        raise Skipped(f"{module} is missing: {remedy}")


def meep(python: str, script: str, *arguments: object) -> dict[str, Any]:
    require(python, "meep", "install pymeep from conda-forge, and name its Python with --meep")
    return execute(python, PEERS / script, *arguments)


@contextlib.contextmanager
def devito(python: str) -> Iterator[Callable[..., dict[str, float]]]:
    """A function that sends its keywords to `peers/devito_maxwell.py` and returns the answer."""
    require(python, "devito", "pip install devito, or name a Python that has it with --devito")
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [python, str(PEERS / "devito_maxwell.py")]
    with subprocess.Popen(command, env=_environment(), **pipes) as server:

        def ask(**request: float) -> dict[str, float]:
            print(json.dumps(request), file=server.stdin, flush=True)
            return dict(json.loads(server.stdout.readline()))

        yield ask
