"""What signals, kills and a full disk leave behind."""

import errno
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sbpfdec as sf


@pytest.fixture(scope="module")
def semi():
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements=4, periodic=True)
    operator = sf.sbp_operator("lobatto", degree=7)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")


@pytest.fixture(scope="module")
def whole(semi):
    return run(semi, []).u


@pytest.fixture(autouse=True)
def _default_handlers():
    """A test that runs in the background inherits an ignored Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def run(semi, callbacks, **options):
    return sf.solve(semi, (0, 0.1), dt=0.005, callbacks=callbacks, **options)


def at_step(step, action):
    def call(run):
        if run.steps == step:
            action()

    return sf.Callback(call)


def names():
    return sorted(path.name for path in Path("out").iterdir())


def exit_code(action):
    child = multiprocessing.get_context("fork").Process(target=action)
    child.start()
    child.join()
    return child.exitcode


def limit_files(size, on_excess):
    """From now on, a write beyond `size` bytes fails, or has the system kill this process."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, on_excess)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("size", [0, 3000, 15000, 24000])
def test_a_kill_during_a_write_leaves_the_previous_checkpoint_whole(semi, whole, size):
    doom = at_step(7, lambda: limit_files(size, signal.SIG_DFL))
    saver = sf.SaveRestartCallback(interval=5, keep=1)
    assert exit_code(lambda: run(semi, [doom, saver])) == -signal.SIGXFSZ
    assert names() == ["restart_000000005.h5", "restart_000000010.h5.partial"]
    assert_array_equal(run(semi, saver, restart="out").u, whole)
    assert names() == ["restart_000000005.h5", "restart_000000020.h5"]


def test_a_kill_during_a_frame_leaves_a_series_that_opens_and_goes_on(semi):
    savers = [sf.SaveSolutionCallback(interval=4), sf.SaveRestartCallback(interval=5)]
    doom = at_step(7, lambda: limit_files(15000, signal.SIG_DFL))
    assert exit_code(lambda: run(semi, [doom, *savers])) == -signal.SIGXFSZ
    assert len(list(ElementTree.parse("out/solution.xdmf").iter("Time"))) == 2
    assert [frame.step for frame in sf.read_solution("out")] == [0, 4]
    run(semi, savers, restart="out")
    assert [frame.step for frame in sf.read_solution("out")] == [0, 4, 8, 12, 16, 20]


@pytest.mark.parametrize("size", [0, 3000, 15000, 24000])
def test_running_out_of_room_during_a_write(semi, whole, size):
    def attempt():
        doom = at_step(7, lambda: limit_files(size, signal.SIG_IGN))
        with pytest.raises(OSError, match=r"could not write out/restart_000000010\.h5"):
            run(semi, [doom, sf.SaveRestartCallback(interval=5, keep=1)])

    assert exit_code(attempt) == 0
    assert names() == ["restart_000000005.h5"]
    assert_array_equal(run(semi, [], restart="out").u, whole)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_a_full_disk_is_named(semi, whole):
    fill = at_step(7, lambda: Path("out/restart_000000010.h5.partial").symlink_to("/dev/full"))
    with pytest.raises(OSError, match=r"No space left.*earlier files are whole") as caught:
        run(semi, [fill, sf.SaveRestartCallback(interval=5, keep=1)])
    assert caught.value.errno == errno.ENOSPC
    assert_array_equal(run(semi, [], restart="out").u, whole)


def test_running_out_of_room_in_a_table_leaves_whole_rows(semi):
    def attempt():
        doom = at_step(0, lambda: limit_files(200, signal.SIG_IGN))
        with pytest.raises(OSError, match=r"could not write out/energy\.csv"):
            run(semi, [doom, sf.EnergyCallback(output_directory="out")])

    assert exit_code(attempt) == 0
    assert Path("out/energy.csv").read_text().endswith("\n")
    rows = np.loadtxt("out/energy.csv", delimiter=",", skiprows=1)
    assert rows[:, 0].tolist() == list(range(len(rows)))


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
@pytest.mark.parametrize("step", [0, 7])
def test_a_signal_writes_a_last_checkpoint(semi, whole, number, error, step, capsys):
    before = signal.getsignal(number)
    callbacks = [sf.SaveRestartCallback(), sf.EnergyCallback(interval=5)]
    with pytest.raises(error):
        run(semi, [at_step(step, lambda: signal.raise_signal(number)), *callbacks])
    assert f"resume from out/restart_{step:09d}.h5" in capsys.readouterr().err
    assert signal.getsignal(number) == before
    assert_array_equal(run(semi, callbacks, restart="out").u, whole)
    assert callbacks[1].history["step"].tolist() == [0, 5, 10, 15, 20]


def test_a_second_ctrl_c_does_not_wait(semi):
    def twice():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(semi, [at_step(7, twice), sf.SaveRestartCallback()])
    assert names() == ["restart_000000000.h5"]


def test_the_programs_own_handler_stays(semi):
    seen = []
    signal.signal(signal.SIGINT, lambda number, frame: seen.append(number))
    assert run(semi, at_step(7, lambda: signal.raise_signal(signal.SIGINT))).t == 0.1
    assert seen == [signal.SIGINT]


ENDLESS = """
import sbpfdec as sf

t_end = 1e9
mesh = sf.TreeMesh((-1, -1), (1, 1), elements=4, periodic=True)
operator = sf.sbp_operator("lobatto", degree=7)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
solution = sf.solve(semi, (0, t_end), dt=0.005, callbacks=sf.SaveRestartCallback())
"""


def test_the_command_ends_on_sigterm_and_goes_on_with_restart(semi):
    from sbpfdec.cli.main import main

    Path("endless.py").write_text(ENDLESS)
    command = [sys.executable, "-m", "sbpfdec", "run", "endless.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not Path("out/restart_000000000.h5").exists():
                time.sleep(0.01)
            time.sleep(0.05)  # The kernels are at work by now.
            os.kill(process.pid, signal.SIGTERM)
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + signal.SIGTERM
    assert message.endswith(f"resume from out/{names()[-1]}\n")
    end = (int(names()[-1][8:-3]) + 10) * 0.005
    assert main(["run", "endless.py", "--restart", "out", "--set", f"t_end={end!r}"]) == 0
    expected = sf.solve(semi, (0, end), dt=0.005).u
    assert_array_equal(sf.solve(semi, (0, end), restart="out").u, expected)
