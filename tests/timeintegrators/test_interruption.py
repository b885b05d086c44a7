"""Ctrl-C reaches a run that no callback interrupts, however long its steps are."""

import signal
import threading

import pytest

import sbpfdec as sf
from sbpfdec.operators._program import Schedule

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
