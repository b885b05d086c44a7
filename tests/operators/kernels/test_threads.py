from sbpfdec.operators.kernels import threads


def test_threads_rest_while_they_lose_time(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(threads.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(threads.Payoff, "serial_seconds", 0.0)
    payoff = threads.Payoff()
    assert not payoff.wants_threads()  # There is nothing to compare with yet.
    payoff.record(1, work=10, seconds=0.01)
    assert not payoff.wants_threads()  # So short a run would not repay loading them.
    payoff.record(1, work=1000, seconds=1.0)
    for seconds in [0.011, 0.03, 0.011, 0.011, 0.03] * 50:  # A hiccup now and then is repaid.
        payoff.record(2, work=20, seconds=seconds)
        assert payoff.wants_threads()
    payoff.record(2, work=20, seconds=0.2)
    assert not payoff.wants_threads()
    now[0] += 60
    assert payoff.wants_threads()
