"""Runs in places and ways that the kernels' cache and the thread pool have to survive."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sbpfdec as sf

RUN = """
import sbpfdec as sf

def error(elements=4, end=1.0):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True)
    operator = sf.sbp_operator("strand", order=6, points=12)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    solution = sf.solve(semi, (0, end), dt=0.02 / elements)
    return semi.errors(solution.u, "standing_wave", end)["l2_Ex"]
"""
PUBLISHED = pytest.approx(2.3744e-4, rel=2e-4)


def start(code, **environment):
    Path("script.py").write_text(code)
    given = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "script.py"],
        env=given | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output, errors = process.communicate(timeout=400)
    assert process.returncode == 0, errors
    return output, errors


def test_a_run_needs_no_writable_install_or_home():
    # Permissions do not bind root, so files stand where the cache's folders would be made.
    package = Path("install/sbpfdec").absolute()
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(sf.__path__[0], package, ignore=skipped)
    for name in ("callbacks", "equations", "meshes", "operators", "timeintegrators"):
        source = getattr(sf, name).__path__[0]
        shutil.copytree(source, package / name, ignore=skipped, dirs_exist_ok=True)
    home = Path("home").absolute()
    for blocked in (home, package / "operators/kernels/machine/__pycache__"):
        blocked.touch()
    # An editable install's finder would take the subpackages from the checkout.
    code = "import sys; sys.meta_path = [f for f in sys.meta_path if 'editable' not in str(f)]"
    code += RUN + "print(error(), sf.operators.__path__[0])"
    output, errors = finish(start(code, PYTHONPATH=package.parent, HOME=home, XDG_CACHE_HOME=home))
    value, used = output.split()
    assert (float(value), used) == (PUBLISHED, str(package / "operators"))
    assert errors.count("cannot cache its kernels") == 1


def test_processes_share_an_empty_cache_which_serves_new_problems_and_is_mended():
    """One test does all three, since each would have to compile the kernels first."""
    cache = Path("cache").absolute()
    processes = [start(RUN + "print(error())", NUMBA_CACHE_DIR=cache) for _ in range(2)]
    assert [float(finish(process)[0]) for process in processes] == [PUBLISHED] * 2
    check_that_new_problems_compile_nothing(cache)
    check_that_a_damaged_cache_is_built_again(cache)


def check_that_new_problems_compile_nothing(cache):
    later = """
from numba.core import event

with event.install_recorder("numba:run_pass") as passes:
    print(error())
    mesh = sf.TreeMesh((0, 0, 0), (1, 2, 3), (2, 1, 3))
    semi = sf.Semidiscretization(
        mesh, sf.Maxwell3D(epsilon=lambda x: 2 + x[0]), sf.sbp_operator("lobatto", degree=3),
        lambda x, t: {"Ez": x[0]}, boundary_conditions="pec",
    )
    for integrator in sf.Leapfrog(), sf.CrankNicolson(), sf.Chebyshev():
        sf.solve(semi, (0, 0.1), integrator, callbacks=[sf.Callback(lambda run: None)])
    print(len(passes.buffer))
    import numba
    numba.njit(lambda: 1)()
    print(len(passes.buffer))
"""
    value, compiled, with_control = finish(start(RUN + later, NUMBA_CACHE_DIR=cache))[0].split()
    assert float(value) == PUBLISHED
    assert int(compiled) == 0 < int(with_control)


def check_that_a_damaged_cache_is_built_again(cache):
    def run():
        assert float(finish(start(RUN + "print(error())", NUMBA_CACHE_DIR=cache))[0]) == PUBLISHED

    (index,), (code,) = cache.rglob("*.nbi"), cache.rglob("*.nbc")
    sound = code.read_bytes()
    code.write_bytes(sound[:3000] + bytes(5000) + sound[8000:])  # Only a checksum shows this.
    index.write_bytes(index.read_bytes()[:40])
    run()
    rebuilt = code.stat().st_mtime_ns
    run()
    assert code.stat().st_mtime_ns == rebuilt


THREADS = """
import multiprocessing
import numba
import numpy as np
from sbpfdec.operators.kernels.machine import sweep
from sbpfdec.operators.kernels import threads

def state(threads, integrator, refine):
    numba.set_num_threads(threads)
    mesh = sf.TreeMesh((-1, -1), (1, 1), (20, 17), periodic=(True, False), refine=refine)
    source = sf.PointSource((0, 0), "Jx", sf.GaussianPulse(4.0, 0.01))
    semi = sf.Semidiscretization(
        mesh, sf.MaxwellTE(), sf.sbp_operator("strand", order=6, points=12), "standing_wave",
        boundary_conditions="pmc", sources=source, mass="narrow",
    )
    return sf.solve(semi, (0, 0.03), integrator).u

def curved(threads):
    numba.set_num_threads(threads)
    mesh = sf.StructuredMesh(lambda r: (r[0] + r[1] ** 2 / 9, r[1], r[2] + r[0] ** 2 / 9), [7] * 3)
    semi = sf.Semidiscretization(
        mesh, sf.Maxwell3D(), sf.sbp_operator("lobatto", degree=4),
        lambda x, t: {"Ez": x[0] * x[1]}, boundary_conditions="pmc",
    )
    return sf.solve(semi, (0, 0.002), dt=0.001).u

def with_phases(threads):
    numba.set_num_threads(threads)
    semi = sf.Semidiscretization(
        sf.TreeMesh((-1, -1), (1, 1), 24, periodic=True), sf.MaxwellTE(),
        sf.sbp_operator("lobatto", degree=7), lambda x, t: {"Bz": np.exp(1j * (x[0] + 2 * x[1]))},
        bloch=(1, 2),
    )
    return sf.solve(semi, (0, 0.002), dt=0.001).u

if __name__ == "__main__":
    threads.Payoff.wants_threads = lambda self: True
    for refine in [], [((-1, -1), (0, 0))]:
        for integrator in sf.SSPRK33(), sf.Leapfrog(), sf.CrankNicolson():
            one, two, three = (state(threads, integrator, refine) for threads in (1, 2, 3))
            assert one.any() and np.array_equal(one, two) and np.array_equal(one, three)
    assert sweep.threaded_sweep.cache_info().hits
    assert np.array_equal(curved(1), curved(3))
    assert np.array_equal(with_phases(1), with_phases(3))
    expected = [error(24, 0.01)] * 2
    for method in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(method).Pool(2) as pool:
            assert pool.starmap_async(error, [(24, 0.01)] * 2).get(timeout=200) == expected
"""


def test_threads_change_no_bit_and_a_process_pool_works_after_them():
    finish(start(RUN + THREADS, NUMBA_NUM_THREADS=3, OMP_WAIT_POLICY="passive"))


def test_importing_loads_nothing_that_a_plain_run_can_do_without():
    heavy = ["h5py", "matplotlib", "mpi4py", "numba", "rich", "scipy", "yaml"]
    code = f"import sys, sbpfdec; print([name for name in {heavy} if name in sys.modules])"
    assert finish(start(code))[0].strip() == "[]"


@pytest.mark.parametrize(
    ("preamble", "variables", "message"),
    [
        ("", {"NUMBA_DISABLE_JIT": 1}, "NUMBA_DISABLE_JIT must be unset"),
        ("import numba.extending; del numba.extending.models", {}, 'pip install "numba<'),
    ],
)
def test_a_numba_that_cannot_compile_the_kernels_is_named(preamble, variables, message):
    errors = start(preamble + RUN + "error()", **variables).communicate(timeout=100)[1]
    assert errors.splitlines()[-1].startswith("RuntimeError: sbpfdec")
    assert message in errors.splitlines()[-1]
