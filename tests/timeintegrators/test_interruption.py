"""Ctrl-C reaches a run that no callback interrupts, however long its steps are."""

import signal
import threading

import pytest
from numpy.testing import assert_array_equal

import sbpfdec as sf
from sbpfdec.operators.kernels.schedule import Schedule
from sbpfdec.timeintegrators.integrator import Stepper

WORK_PER_CALL = 1e9  # values that a kernel updates: under a second's worth


@pytest.mark.parametrize(
    ("method", "dt"),
    [
        (sf.SSPRK33(), None),
        (sf.Symplectic(6), None),
        (sf.Chebyshev(), None),
        ("gauss_legendre", 0.1),
    ],
    ids=str,
)
def test_ctrl_c_is_noticed_after_a_bounded_amount_of_work(method, dt, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    mesh = sf.TreeMesh((-1, -1), (1, 1), 32, periodic=True)
    operator = sf.sbp_operator("strand", order=6, points=12)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    run, stages = Schedule.run, []

    def counted(schedule, table=None, blocks=None):
        if table is not None and (len(table) > 20 or stages):
            stages.append(len(table))
            if len(stages) == 1:
                signal.raise_signal(signal.SIGINT)
        return run(schedule, table, blocks)

    monkeypatch.setattr(Schedule, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        sf.solve(semi, (0, 5), method, dt=dt)
    assert 0 < sum(stages) * 3 * semi.n_nodes < WORK_PER_CALL


@pytest.mark.parametrize("method", ["leapfrog", "symplectic", "ssprk33"])
def test_a_signal_between_short_batches_saves_a_whole_state(method, monkeypatch):
    """On a large mesh, the last drift of a batch is put off until somebody looks."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    mesh = sf.TreeMesh((-1, -1), (1, 1), 2, periodic=True)
    operator = sf.sbp_operator("lobatto", degree=4)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    expected = sf.solve(semi, (0, 1), method, dt=0.01).u
    monkeypatch.setattr(Stepper, "steps_per_batch", lambda *_: 3)
    assert_array_equal(sf.solve(semi, (0, 1), method, dt=0.01).u, expected)

    class Interrupter(sf.Callback):
        def after_batch(self, run):
            if run.steps == 9:
                signal.raise_signal(signal.SIGINT)

    callbacks = [Interrupter(lambda _: None, interval=1000), sf.SaveRestartCallback(interval=1000)]
    with pytest.raises(KeyboardInterrupt):
        sf.solve(semi, (0, 1), method, dt=0.01, callbacks=callbacks)
    resumed = sf.solve(semi, (0, 1), method, restart="out/restart_000000009.h5")
    assert_array_equal(resumed.u, expected)
