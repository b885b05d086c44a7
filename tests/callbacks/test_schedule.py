"""When callbacks fire, and what that does to the steps."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

INTEGRATORS = [
    "ssprk33",
    "carpenter_kennedy_2n54",
    "leapfrog",
    "symplectic",
    "chebyshev",
    "crank_nicolson",
    "gauss_legendre",
]


@pytest.fixture(scope="module")
def semi():
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements=2, periodic=True)
    operator = sf.sbp_operator("lobatto", degree=4)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")


class Log(sf.Callback):
    def __init__(self, **schedule):
        super().__init__(**schedule)

    def start(self, run):
        self.times, self.steps, self.flags, self.finished = [], [], [], 0

    def __call__(self, run):
        self.times.append(run.t)
        self.steps.append(run.steps)
        self.flags.append((run.is_first, run.is_last))

    def finish(self, run):
        self.finished += 1

    def saw_both_ends_once(self):
        return self.flags == [
            (True, False),
            *[(False, False)] * (len(self.flags) - 2),
            (False, True),
        ]


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize(
    ("span", "interval", "expected"),
    [
        ((0, 1), 0.25, [0, 0.25, 0.5, 0.75, 1]),
        ((0, 1), 0.3, [0, 0.3, 2 * 0.3, 3 * 0.3, 1]),
        ((0, 0.3), 0.1, [0, 0.1, 0.2, 0.3]),  # 3 * 0.1 is just above 0.3
        ((0, 0.9), 0.3, [0, 0.3, 0.6, 0.9]),  # 3 * 0.3 is just below 0.9
        ((0, 1), 1, [0, 1]),
        ((0, 1), 7, [0, 1]),
        ((0, 1), 1e300, [0, 1]),
        ((0.3, 1), 0.25, [0.3, 0.3 + 0.25, 0.3 + 0.5, 1]),
        ((-0.5, 0.1), 0.25, [-0.5, -0.25, 0, 0.1]),
        ((0, 0.01), 0.004, [0, 0.004, 0.008, 0.01]),  # shorter than a step
        ((1e9, 1e9 + 1), 0.3, [1e9, 1e9 + 0.3, 1e9 + 0.6, 1e9 + 0.9, 1e9 + 1]),
    ],
)
def test_timed_callbacks_fire_exactly_at_their_times(semi, integrator, span, interval, expected):
    log = Log(dt=interval)
    solution = sf.solve(semi, span, integrator, dt=0.017, callbacks=log)
    assert log.times == expected
    assert log.saw_both_ends_once()
    assert (solution.t, solution.stopped, log.finished) == (span[1], False, 1)


@pytest.mark.parametrize("integrator", ["carpenter_kennedy_2n54", "symplectic", "chebyshev"])
def test_the_state_belongs_to_the_time_that_the_callback_is_told(semi, integrator):
    from scipy.linalg import expm

    first, matrix, states = semi.project("standing_wave", 0.3), semi.sparse_matrix(), {}
    callbacks = [
        sf.Callback(lambda run: states.update({run.t: run.u.copy()}), dt=0.13),
        Log(dt=0.07),
    ]
    sf.solve(semi, (0.3, 0.8), integrator, dt=0.003, callbacks=callbacks)
    used = np.unique(matrix.nonzero())
    assert len(states) == 5
    for t, u in states.items():
        exact = expm((t - 0.3) * matrix[np.ix_(used, used)].toarray()) @ first[used]
        assert_allclose(u[used], exact, atol=1e-7)


class Odometer(sf.TimeIntegrator):
    """Notes the steps that it is asked to take."""

    def __init__(self):
        self.taken = []

    def step(self, semi, u, t, dt):
        self.taken.append((t, dt))


lengths = st.floats(0.02, 3) | st.sampled_from([0.05, 0.1, 0.2, 0.3, 1 / 3, 0.7, 1.0])


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    start=st.sampled_from([0.0, 0.3, -1.0, 12345.678, 1e8]),
    length=lengths,
    dt=lengths,
    intervals=st.lists(lengths, max_size=3),
    even=st.booleans(),
)
def test_steps_tile_the_span_for_any_timers(semi, start, length, dt, intervals, even):
    end, odometer, logs = start + length, Odometer(), [Log(dt=one) for one in intervals]
    odometer.needs_even_steps = even
    solution = sf.solve(semi, (start, end), odometer, dt=dt, callbacks=logs)
    times, sizes = np.array(odometer.taken).T
    rounding = 1e-9 + 2e-15 * abs(start)
    assert (times[0], solution.t, solution.steps) == (start, end, len(times))
    assert_allclose(times + sizes, [*times[1:], end], rtol=0, atol=rounding)
    assert 0 < sizes.min() <= sizes.max() <= dt + rounding
    for log, interval in zip(logs, intervals, strict=True):
        assert log.saw_both_ends_once()
        multiples = start + interval * np.arange(len(log.times))
        assert_allclose(log.times[:-1], multiples[:-1], rtol=0, atol=rounding)
        assert multiples[-1] >= end - rounding
        assert np.all(np.diff(log.times) > 0)


@pytest.mark.parametrize(("interval", "dt", "steps"), [(1e-3 / 3, 1e-3 / 7, 3)])
def test_nothing_drifts_over_30000_outputs(semi, interval, dt, steps):
    log = Log(dt=interval)
    sf.solve(semi, (0, 30_000 * interval), "ssprk33", dt=dt, callbacks=log)
    assert_array_equal(log.times, np.arange(30_001) * interval)
    assert_array_equal(log.steps, np.arange(30_001) * steps)


def test_timers_that_differ_by_rounding_share_a_state(semi):
    often, seldom = Log(dt=0.1), Log(dt=0.3)
    solution = sf.solve(semi, (0, 3), "ssprk33", dt=0.05, callbacks=[often, seldom])
    assert solution.steps == 60
    assert (often.steps, seldom.steps) == (list(range(0, 61, 2)), list(range(0, 61, 6)))


def test_timers_that_truly_differ_each_get_their_own_state(semi):
    early, late = Log(dt=0.25), Log(dt=0.25 + 1e-9)
    sf.solve(semi, (0, 0.6), "ssprk33", dt=0.05, callbacks=[late, early])
    assert early.times == [0, 0.25, 0.5, 0.6]
    assert late.times == [0, 0.25 + 1e-9, 2 * (0.25 + 1e-9), 0.6]


@pytest.mark.parametrize(
    ("interval", "expected"),
    [(None, list(range(11))), (4, [0, 4, 8, 10]), (5, [0, 5, 10]), (99, [0, 10]), (0, [0, 10])],
)
def test_step_intervals(semi, interval, expected):
    log = Log(interval=interval)
    sf.solve(semi, (0, 0.095), dt=0.01, callbacks=log)
    assert log.steps == expected
    assert log.saw_both_ends_once()


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("refine", [(), [((0, 0), (1, 1))]])
def test_step_scheduled_callbacks_change_no_bit(integrator, refine):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements=2, periodic=True, refine=refine)
    operator = sf.sbp_operator("strand", order=4, points=8)
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")
    callbacks = [
        sf.EnergyCallback(3),
        sf.DivergenceCallback(7),
        sf.AnalysisCallback("standing_wave", 10),
        sf.Callback(lambda run: run.semi.evaluate(run.u, [(0.1, 0.2)]), interval=11),
        sf.SummaryCallback(),
        sf.ProgressCallback(),
    ]
    alone = sf.solve(semi, (0, 1), integrator, cfl=0.9)
    watched = sf.solve(semi, (0, 1), integrator, cfl=0.9, callbacks=callbacks)
    assert watched.steps == alone.steps > 20
    assert watched.u.tobytes() == alone.u.tobytes()


@pytest.mark.parametrize("schedule", [{}, {"interval": 5}, {"dt": 0.1}])
def test_an_empty_span_shows_its_one_state_once(semi, schedule):
    log = Log(**schedule)
    solution = sf.solve(semi, (0.3, 0.3), callbacks=log)
    assert (log.times, log.flags, solution.steps) == ([0.3], [(True, True)], 0)
    assert_array_equal(solution.u, semi.project("standing_wave", 0.3))


@pytest.mark.parametrize(
    "stop",
    [
        lambda run: run.steps >= 6,
        lambda run: np.int64(run.steps) >= 6,
        lambda run: run.stop() if run.steps >= 6 else None,
    ],
)
def test_a_callback_stops_the_run_and_all_see_that_state_once(semi, stop):
    before, due, after = Log(dt=0.5), Log(interval=2), Log(interval=4)
    callbacks = [before, due, sf.Callback(stop, interval=3), after]
    solution = sf.solve(semi, (0, 1), dt=0.01, callbacks=callbacks)
    assert (solution.steps, solution.t, solution.stopped) == (6, 0.06, True)
    assert (before.steps, due.steps, after.steps) == ([0, 6], [0, 2, 4, 6], [0, 4, 6])
    assert_array_equal(solution.u, sf.solve(semi, (0, 0.06), dt=0.01).u)
    assert "stopped by a callback" in repr(solution)


def test_a_stop_at_the_first_state_takes_no_step(semi):
    log = Log()
    solution = sf.solve(semi, (0, 1), callbacks=[sf.Callback(lambda run: True), log])
    assert (solution.t, solution.stopped, log.steps) == (0, True, [0])


def test_other_return_values_do_not_stop_the_run(semi):
    callbacks = [sf.Callback(lambda run, v=v: v) for v in (1, "text", np.ones(3), False)]
    assert sf.solve(semi, (0, 0.1), callbacks=callbacks).t == 0.1


def test_callbacks_run_in_order_and_once_if_listed_twice(semi):
    calls = []
    a, b = (sf.Callback(lambda run, n=n: calls.append(n), interval=0) for n in "ab")
    sf.solve(semi, (0, 0.1), callbacks=iter([b, a, b]))
    assert calls == list("baba")


def test_equal_dataclasses_are_different_callbacks(semi):
    @dataclasses.dataclass
    class Counter(sf.Callback):
        calls: int = 0

        def __call__(self, run):
            self.calls += 1

    counters = [Counter(), Counter()]
    sf.solve(semi, (0, 0.05), dt=0.01, callbacks=counters)
    assert counters == [Counter(6), Counter(6)]


def test_a_name_stands_for_a_callback_with_its_defaults(semi):
    (energy,) = sf.solve(semi, (0, 0.05), dt=0.01, callbacks="energy").callbacks
    assert energy.history["step"].tolist() == list(range(6))
    with pytest.raises(ValueError, match=r"unknown callback 'enrgy'.*energy"):
        sf.solve(semi, (0, 1), callbacks=["progress", "enrgy"])


def test_a_large_dt_is_no_instability_if_a_timer_shortens_every_step(semi):
    small = sf.solve(semi, (0, 0)).dt
    solution = sf.solve(semi, (0, 200 * small), dt=20 * small, callbacks=Log(dt=small))
    assert_allclose(solution.u, sf.solve(semi, (0, 200 * small)).u, atol=1e-11)


def test_a_reused_callback_starts_afresh(semi):
    energy = sf.EnergyCallback(dt=0.4)
    sf.solve(semi, (0, 1), callbacks=energy)
    first = energy.history
    sf.solve(semi, (2, 2.5), callbacks=energy)
    assert first["t"].tolist() == [0, 0.4, 0.8, 1]
    assert energy.history["t"].tolist() == [2, 2.4, 2.5]


def test_callbacks_finish_when_another_one_fails(semi):
    log = Log()
    with pytest.raises(ZeroDivisionError):
        sf.solve(semi, (0, 1), callbacks=[log, sf.Callback(lambda run: 1 / (3 - run.steps))])
    assert (log.steps, log.finished) == ([0, 1, 2, 3], 1)


def test_the_state_is_read_only(semi):
    with pytest.raises(ValueError, match="read-only"):
        sf.solve(semi, (0, 1), callbacks=sf.Callback(lambda run: run.u.fill(0)))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"interval": 2, "dt": 0.1}, ValueError, "interval or dt, not both"),
        ({"interval": -1}, ValueError, "interval must be at least 0, got -1"),
        ({"interval": 0.1}, ValueError, "interval must be an integer, got 0.1"),
        ({"dt": 0}, ValueError, "dt must be positive, got 0"),
        ({"dt": np.nan}, ValueError, "dt must be finite"),
        ({"function": None}, TypeError, "function must be a function of the run"),
        ({"function": lambda u, t: None}, TypeError, r"arguments \(run\), got .* \(u, t\)"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sf.Callback(**{"function": print, **arguments})
