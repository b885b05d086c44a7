"""What a callback may do to a run, and how a run ends early with a checkpoint."""

import pickle
import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf
from sbpfdec.core import overrides


def waves(elements=2):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True)
    operator = sf.sbp_operator("lobatto", degree=7)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")


@pytest.fixture(scope="module")
def semi():
    return waves()


def assign(name, value, step):
    return sf.Callback(lambda run: setattr(run, name, value(run)) if run.steps == step else None)


@pytest.mark.parametrize("options", [{"dt": 0.01}, {"integrator": "leapfrog"}, {"rtol": 1e-6}])
def test_an_assigned_step_is_taken(semi, options):
    times = []
    record = sf.Callback(lambda run: times.append(run.t))
    change = assign("dt", lambda run: (1 - run.t) / 250, 3)
    solution = sf.solve(semi, (0, 1), callbacks=[change, record], **options)
    assert solution.steps == 253
    assert_allclose(np.diff(times)[3:], solution.dt, rtol=1e-9)


@pytest.mark.parametrize("method", ["ssprk33", "leapfrog", "crank_nicolson"])
def test_an_assigned_state_is_advanced(semi, method):
    doubled = sf.solve(semi, (0, 0.2), method, dt=0.01, callbacks=assign("u", lambda r: 2 * r.u, 7))
    assert_allclose(doubled.u, 2 * sf.solve(semi, (0, 0.2), method, dt=0.01).u, atol=1e-13)


@pytest.mark.parametrize(
    ("name", "value", "error", "message"),
    [
        ("t", 0.5, AttributeError, "run.t cannot be assigned"),
        ("tspan", (0, 2), AttributeError, "run.tspan cannot be assigned"),
        ("stop", True, AttributeError, r"run\.stop\(\)"),
        ("cfl", 1, AttributeError, "run.cfl cannot be assigned"),
        ("dt", -1, ValueError, "run.dt must be positive"),
        ("dt", 1e-300, ValueError, "run.dt must be large enough"),
        ("dt", 0.5, sf.InstabilityError, "is stable here up to"),
        ("u", np.zeros(3), ValueError, "run.u must be"),
    ],
)
def test_other_assignments_raise(semi, name, value, error, message):
    with pytest.raises(error, match=message):
        sf.solve(semi, (0, 10), callbacks=assign(name, lambda _: value, 1))


def test_a_callback_replaces_the_mesh(semi):
    finer, told = waves(4), []

    class Listener(sf.Callback):
        def on_mesh_change(self, run):
            told.append((run.semi, run.steps))

    def refine(run):
        if run.steps == 10:
            run.replace(finer, finer.project("standing_wave", run.t))

    probe = sf.TimeSeriesCallback([(0.3, 0.2)], "Bz", output_directory=None)
    analysis = sf.AnalysisCallback("standing_wave", output_directory=None, quiet=True)
    callbacks = [Listener(lambda _: None), probe, sf.Callback(refine), analysis]
    solution = sf.solve(semi, (0, 0.1), dt=0.004, callbacks=callbacks)
    assert solution.semi is finer
    assert told == [(finer, 10)]
    assert analysis.errors["l2_Bz"] < 1e-7
    assert probe.history["Bz_0"][-1] == pytest.approx(
        finer.evaluate(solution.u, [(0.3, 0.2)])["Bz"][0]
    )
    with pytest.raises(ValueError, match="needs a fixed mesh"):
        sf.solve(semi, (0, 0.1), dt=0.004, callbacks=[sf.FourierCallback(1), sf.Callback(refine)])


class Mean(sf.Callback):
    def start(self, run):
        self.count, self.sum = 0, np.zeros(2)

    def __call__(self, run):
        self.count += 1
        self.sum += run.t, run.semi.energy(run.u)

    def checkpoint_state(self):
        return {"count": self.count, "sum": self.sum, "label": "ω"}

    def restore_state(self, saved):
        self.count, self.sum, self.label = saved["count"], saved["sum"], saved["label"]


def test_a_users_callback_keeps_its_state_in_checkpoints(semi):
    whole, resumed = Mean(), Mean()
    sf.solve(semi, (0, 0.2), dt=0.01, callbacks=[whole, sf.SaveRestartCallback(7)])
    sf.solve(semi, (0, 0.2), callbacks=resumed, restart="out/restart_000000007.h5")
    assert (resumed.count, resumed.label) == (21, "ω")
    assert_array_equal(resumed.sum, whole.sum)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"checkpoint_state": lambda _: [1]}, "must return a mapping"),
        ({"checkpoint_state": lambda _: {"a/b": 1}}, "names of letters"),
        ({"checkpoint_state": lambda _: {"a": {"b": 1}}}, "but 'a' is"),
        ({"checkpoint_state": lambda _: {"a": [[1], [1, 2]]}}, "but 'a' is"),
        ({"restore_state": sf.Callback.restore_state}, "must define restore_state"),
    ],
)
def test_a_state_that_cannot_be_kept_is_refused(semi, methods, message):
    callback = type("Faulty", (Mean,), methods)()
    with pytest.raises((TypeError, ValueError), match=message):
        sf.solve(semi, (0, 0.1), callbacks=[callback, sf.SaveRestartCallback()])


def at_step_five(action):
    return sf.Callback(lambda run: action() if run.steps == 5 else None, interval=5)


def test_the_wall_time_ends_a_run_with_a_checkpoint(semi, monkeypatch, capsys):
    later = at_step_five(lambda: monkeypatch.setattr(time, "monotonic", lambda: 1e18))
    cut = sf.solve(semi, (0, 0.2), dt=0.01, callbacks=later, wall_time=1e6)
    monkeypatch.setattr(time, "monotonic", time.perf_counter)
    assert (cut.stopped, cut.steps) == (True, 5)
    assert "resume from" in capsys.readouterr().err
    assert_array_equal(
        sf.solve(semi, (0, 0.2), restart="out").u, sf.solve(semi, (0, 0.2), dt=0.01).u
    )


def test_the_commands_deadline_ends_the_program(semi, tmp_path):
    save = sf.SaveRestartCallback(output_directory=tmp_path)
    with overrides.applied(overrides.Overrides(deadline=0.0)), pytest.raises(SystemExit) as exit:
        sf.solve(semi, (0, 1), callbacks=save)
    assert exit.value.code == 75
    assert save.path.exists()


def test_sigusr1_ends_a_run_with_a_checkpoint(semi):
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGUSR1"):
        pytest.skip("only the main thread gets signals, and Windows lacks this one")
    with pytest.raises(SystemExit) as exit:
        sf.solve(
            semi,
            (0, 1),
            dt=0.01,
            callbacks=at_step_five(lambda: signal.raise_signal(signal.SIGUSR1)),
        )
    assert exit.value.code == 128 + signal.SIGUSR1
    assert sf.solve(semi, (0, 0.05), restart="out").steps == 5


@pytest.mark.filterwarnings("ignore:.*incomplete spectrum")
def test_callbacks_are_pickled_with_their_results(semi):
    callbacks = [
        sf.AnalysisCallback("standing_wave", quiet=True),
        sf.TimeSeriesCallback([(0.1, 0.1)]),
        sf.FourierCallback(1, points=[(0.1, 0.1)]),
        sf.FluxCallback(1, (0.3, -1), (0.3, 0.5)),
        sf.SummaryCallback(),
        sf.ProgressCallback(),
    ]
    sf.solve(semi, (0, 0.1), callbacks=pickle.loads(pickle.dumps(callbacks)))
    sf.solve(semi, (0, 0.1), callbacks=callbacks)
    analysis, series, fourier, flux, *_ = pickle.loads(pickle.dumps(callbacks))
    assert analysis.errors == callbacks[0].errors
    assert_array_equal(series.history["Bz_0"], callbacks[1].history["Bz_0"])
    assert_array_equal(fourier.fields["Bz"], callbacks[2].fields["Bz"])
    assert_array_equal(flux.flux, callbacks[3].flux)


@pytest.mark.parametrize(
    ("conductivity", "end", "options", "cause"),
    [
        (5.8e7, 1, {}, "2e\\+07 steps.*conductivity"),
        (0, 1, {"dt": 1e-9}, "1e\\+09 steps .* set by dt"),
        (0, 1, {"callbacks": [sf.EnergyCallback(dt=1e-9)]}, "the dt of EnergyCallback"),
        (0, 1e7, {}, r"fastest in element \d, from \(0, 0\) to \(0.01, 0.02\)"),
    ],
)
def test_an_absurd_number_of_steps_is_announced(conductivity, end, options, cause):
    mesh = sf.TreeMesh.from_edges([[0, 0.01, 1], [0, 0.02, 1]])
    operator, equations = (
        sf.sbp_operator("lobatto", degree=2),
        sf.MaxwellTM(conductivity=conductivity),
    )
    semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions="pmc")
    callbacks = [*options.get("callbacks", ()), sf.Callback(lambda _: True)]
    with pytest.warns(sf.SetupWarning, match=cause):
        sf.solve(semi, (0, end), **options | {"callbacks": callbacks})
