"""A resumed run equals one that never stopped, and a checkpoint from elsewhere is refused."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("ignore:.*nodes per wavelength")

LOSSY = ["ssprk33", "carpenter_kennedy_2n54", "crank_nicolson", "gauss_legendre"]
DRIVEN = [*LOSSY, "leapfrog", "symplectic"]
INTEGRATORS = [*DRIVEN, "chebyshev"]
PULSE = sf.PointSource((0.2, 0.1), "Jy", sf.GaussianPulse(2, 0.1, delay=0.2))
TREE = {"refine": [((0, 0), (0.5, 0.5))], "exclude": [((-0.5, -0.5), (0, 0))]}


def bump(x, t):
    name = "Bz" if len(x) == 2 else "Ez"
    return {name: np.exp(-sum(4 * (one - 0.1 * k) ** 2 for k, one in enumerate(x)))}


def cavity(equations=None, operator=None, elements=4, mesh=None, **options):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, **mesh or {})
    operator = operator or sf.sbp_operator("lobatto", degree=3)
    options.setdefault("boundary_conditions", None if all(mesh.periodic) else "pec")
    return sf.Semidiscretization(mesh, equations or sf.MaxwellTE(), operator, bump, **options)


def dispersive():
    equations = sf.MaxwellTE(conductivity=0.1, poles=[sf.Lorentz(1.5, 4, 0.1), sf.Drude(2, 0.3)])
    sides = dict.fromkeys(["x_neg", "x_pos", "y_neg", "y_pos"], sf.PML(0.5)) | {"excluded": "pmc"}
    return cavity(equations, mesh=TREE, boundary_conditions=sides, sources=PULSE)


def cube():
    mesh = sf.TreeMesh((-1, -1, -1), (1, 1, 1), 2, exclude=[((0, 0, 0), (1, 1, 1))])
    operators = [sf.sbp_operator("lobatto", degree=degree) for degree in (2, 3, 4)]
    return sf.Semidiscretization(mesh, sf.Maxwell3D(), operators, bump, boundary_conditions="pmc")


CASES = {
    "periodic": lambda: cavity(
        None, sf.sbp_operator("strand", order=4, points=9), 2, {"periodic": True}
    ),
    "tree": lambda: cavity(mesh=TREE),
    "cube": cube,
    "source": lambda: cavity(mesh=TREE, sources=PULSE),
    "pml_and_poles": dispersive,
}


@pytest.fixture(scope="module")
def semi():
    return cavity()


def checkpoint(step, folder="out"):
    return Path(folder, f"restart_{step:09d}.h5")


def steps_saved(folder="out"):
    return [int(path.stem[8:]) for path in sorted(Path(folder).glob("restart_*.h5"))]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_the_list_holds_every_integrator():
    kinds = (getattr(sf, name) for name in sf.__all__)
    shipped = {kind for kind in kinds if kind in _descendants(sf.TimeIntegrator)}
    assert {type(sf.integrator(name)) for name in INTEGRATORS} == shipped


def _descendants(kind):
    return [one for child in kind.__subclasses__() for one in (child, *_descendants(child))]


@pytest.mark.parametrize(
    ("case", "integrator"),
    [
        *((case, name) for case in ("periodic", "tree", "cube") for name in INTEGRATORS),
        *(("source", name) for name in DRIVEN),
        *(("pml_and_poles", name) for name in LOSSY),
    ],
)
def test_a_resumed_run_equals_the_whole_one_bit_for_bit(case, integrator):
    def run(saving, restart=None):
        # The timer makes steps uneven, and the checkpoints fall between its times.
        energy, divergence = sf.EnergyCallback(dt=0.107), sf.DivergenceCallback(interval=3)
        callbacks = [energy, divergence, *saving]
        solution = sf.solve(
            CASES[case](), (0.05, 0.3), integrator, dt=0.013, callbacks=callbacks, restart=restart
        )
        return solution.u.tobytes(), solution.t, solution.steps, energy.history, divergence.history

    whole = run([])
    assert np.frombuffer(whole[0]).std() > 1e-3
    np.testing.assert_equal(run([sf.SaveRestartCallback(interval=13)]), whole)
    np.testing.assert_equal(run([], restart=checkpoint(13)), whole)


def test_a_users_integrator_and_the_automatic_step_resume_bit_for_bit(semi):
    class Midpoint(sf.TimeIntegrator):
        stability_limit = 0.5

        def step(self, semi, u, t, dt):
            du = np.empty_like(u)
            semi.rhs(du, u, t)
            semi.rhs(du, u + dt / 2 * du, t + dt / 2)
            u += dt * du

    whole = sf.solve(semi, (0, 0.3), Midpoint(), callbacks=sf.SaveRestartCallback(interval=5))
    assert_array_equal(sf.solve(semi, (0, 0.3), Midpoint(), restart=checkpoint(5)).u, whole.u)


def writers(folder):
    return [
        sf.SaveRestartCallback(interval=10, output_directory=folder),
        sf.SaveSolutionCallback(dt=0.07, output_directory=folder),
        sf.TimeSeriesCallback([(0.3, 0.2)], output_directory=folder),
        sf.EnergyCallback(interval=4, output_directory=folder),
    ]


def crash_at(step):
    return sf.Callback(lambda run: 1 / (step - run.steps))


def assert_same_results(folder, expected):
    for name in ("time_series.csv", "energy.csv", "solution.xdmf"):
        assert Path(folder, name).read_text() == Path(expected, name).read_text()
    frames, others = sf.read_solution(folder), sf.read_solution(expected)
    assert [(one.t, one.step) for one in frames] == [(one.t, one.step) for one in others]
    assert_array_equal([one["Bz"] for one in frames], [one["Bz"] for one in others])
    assert steps_saved(folder) == steps_saved(expected)


def test_resuming_twice_keeps_earlier_frames_and_repeats_no_row(semi):
    whole = sf.solve(semi, (0, 0.5), dt=0.01, callbacks=writers("whole"))
    with pytest.raises(ZeroDivisionError):
        sf.solve(semi, (0, 0.5), dt=0.01, callbacks=[*writers("out"), crash_at(17)])
    first = contents("out")
    with pytest.raises(ZeroDivisionError):
        sf.solve(semi, (0, 0.5), callbacks=[*writers("out"), crash_at(31)], restart="out")
    resumed = sf.solve(semi, (0, 0.5), callbacks=writers("out"), restart="out")

    assert_array_equal(resumed.u, whole.u)
    assert_same_results("out", "whole")
    steps = np.loadtxt("out/time_series.csv", delimiter=",", skiprows=1)[:, 0]
    assert steps.tolist() == list(range(51))
    # The frame before the first checkpoint is untouched, and the one after it was set aside.
    assert contents("out")["solution_000001.h5"] == first["solution_000001.h5"]
    assert contents("out/earlier_1")["solution_000002.h5"] == first["solution_000002.h5"]


def test_resuming_twice_from_one_checkpoint(semi):
    sf.solve(semi, (0, 0.5), dt=0.01, callbacks=writers("out"))
    shutil.copytree("out", "whole")
    for _ in range(2):
        sf.solve(semi, (0, 0.5), callbacks=writers("out"), restart=checkpoint(20))
        assert_same_results("out", "whole")


def test_resuming_a_finished_run_changes_nothing(semi, capsys):
    whole = sf.solve(semi, (0, 0.25), dt=0.01, callbacks=writers("out"))
    before = contents("out")
    again = sf.solve(semi, (0, 0.25), callbacks=writers("out"), restart="out")
    assert (again.t, again.steps, again.u.tobytes()) == (0.25, 25, whole.u.tobytes())
    assert contents("out") == before
    assert capsys.readouterr().err == ""


def test_a_finished_run_goes_on_to_a_later_time(semi):
    sf.solve(semi, (0, 0.28), dt=0.01, callbacks=writers("out"))
    longer = sf.solve(semi, (0, 0.56), callbacks=writers("out"), restart="out")
    assert_array_equal(longer.u, sf.solve(semi, (0, 0.56), dt=0.01).u)
    assert_allclose(sf.read_solution("out").times, np.arange(9) * 0.07)
    assert not Path("out/earlier_1").exists()


def test_a_folder_that_was_moved_or_another_folder(semi):
    sf.solve(semi, (0, 0.5), dt=0.01, callbacks=writers("whole"))
    shutil.copytree("whole", "moved")
    sf.solve(semi, (0, 0.5), callbacks=writers("moved"), restart=checkpoint(30, "moved"))
    assert_same_results("moved", "whole")
    before = contents("whole")
    sf.solve(semi, (0, 0.5), callbacks=writers("branch"), restart=checkpoint(30, "whole"))
    assert contents("whole") == before
    assert_allclose(sf.read_solution("branch").times, [0.35, 0.42, 0.49, 0.5])
    assert contents("branch")["time_series.csv"] == before["time_series.csv"]


def test_another_step_and_integrator_take_over():
    semi = cavity(operator=sf.sbp_operator("lobatto", degree=8))
    whole = sf.solve(semi, (0, 0.4), dt=0.004, callbacks=sf.SaveRestartCallback(dt=0.2))
    other = sf.solve(semi, (0, 0.4), "symplectic", dt=0.002, restart=checkpoint(50))
    assert other.steps == 150
    assert_allclose(other.u, whole.u, atol=1e-5)


def test_a_new_run_sets_all_earlier_results_aside(semi, capsys):
    kept = []
    for end in (0.3, 0.2, 0.1):
        sf.solve(semi, (0, end), dt=0.01, callbacks=writers("out"))
        Path("out/notes.txt").touch()
        kept.append({k: v for k, v in contents("out").items() if k != "notes.txt"})
    assert [contents("out/earlier_1"), contents("out/earlier_2")] == kept[:2]
    assert capsys.readouterr().err.splitlines() == [
        f"An earlier run's results were moved to out/earlier_{number}" for number in (1, 2)
    ]
    assert steps_saved() == [0, 10]
    assert sf.read_solution("out/earlier_1").times[-1] == 0.3
    assert sf.solve(semi, (0, 0.4), restart="out/earlier_1").steps == 40


def test_a_resumed_run_does_not_adopt_or_destroy_another_runs_files(semi):
    sf.solve(semi, (0, 0.3), dt=0.01, callbacks=writers("first"))
    sf.solve(cavity(elements=2), (0, 0.5), dt=0.01, callbacks=writers("out"))
    other = contents("out")
    sf.solve(semi, (0, 0.5), callbacks=writers("out"), restart="first")
    assert contents("out/earlier_1") == other


@pytest.mark.parametrize("exists", [False, True])
def test_a_folder_in_use_is_refused(semi, exists):
    def second_run(run):
        before = contents("out")
        with pytest.raises(ValueError, match="another run is writing to 'out' now"):
            sf.solve(semi, (0, 0.1), callbacks=writers("out")[::-1])
        assert contents("out") == before

    if exists:
        Path("out").mkdir()
    sf.solve(semi, (0, 0.1), callbacks=[*writers("out"), sf.Callback(second_run, interval=0)])


def test_keep_prunes_only_the_runs_own_checkpoints(semi):
    saver = sf.SaveRestartCallback(interval=5, keep=2)
    sf.solve(semi, (0, 0.2), dt=0.01, callbacks=saver)
    assert (steps_saved(), saver.path) == ([15, 20], checkpoint(20))
    sf.solve(semi, (0, 0.4), callbacks=saver, restart="out")
    assert steps_saved() == [20, 35, 40]
    sf.solve(semi, (0, 0.2), dt=0.01, callbacks=saver)
    assert (steps_saved(), steps_saved("out/earlier_1")) == ([15, 20], [20, 35, 40])


def test_a_blow_up_keeps_the_last_good_checkpoint(semi):
    with pytest.raises(sf.InstabilityError):
        sf.solve(semi, (0, 100), "ssprk33", cfl=2.2, callbacks=sf.SaveRestartCallback(4, keep=1))
    (step,) = steps_saved()
    rescued = sf.solve(semi, (0, 100), "chebyshev", dt=50, restart="out")
    assert step > 0
    assert 0.5 < semi.energy(rescued.u) / semi.energy(semi.project(bump)) < 1.1


def test_a_state_that_is_not_finite_is_never_saved(semi):
    class Overflowing(sf.TimeIntegrator):
        def step(self, semi, u, t, dt):
            u[0] = np.inf if t > 0.55 else u[0]

    with pytest.raises(sf.InstabilityError):
        sf.solve(semi, (0, 1), Overflowing(), dt=0.1, callbacks=sf.SaveRestartCallback(1, keep=1))
    assert steps_saved() == [6]


def glass(index):
    return sf.MaxwellTE(epsilon=lambda x: 1 + index * x[0] ** 2)


def hum(frequency):
    return sf.PointSource((0.2, 0.1), "Jy", lambda t: np.sin(frequency * t))


def stretched(middle):
    mesh = sf.TreeMesh.from_edges([[-1, middle, 1], [-1, 1]])
    operator = sf.sbp_operator("lobatto", degree=3)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, bump, boundary_conditions="pec")


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        ({}, {"elements": 2}, r"mesh.elements was \[4, 4\] but is \[2, 2\]"),
        ({}, {"mesh": {"periodic": True}}, "mesh.periodic was"),
        (
            {"mesh": {"exclude": [((0, 0), (1, 1))]}},
            {"mesh": {"exclude": [((-1, 0), (0, 1))]}},
            "mesh.exclude was",
        ),
        (
            {},
            {"operator": sf.sbp_operator("strand", order=2, points=4)},
            r"operator was lobatto \(points=4, degree=3\) but is strand",
        ),
        ({}, {"equations": sf.MaxwellTE(mu=2)}, "mu was 1.0 but is 2.0"),
        ({}, {"boundary_conditions": "pmc"}, "x_neg was 'pec' but is 'pmc'"),
        (
            {"boundary_conditions": sf.PML(0.5)},
            {"boundary_conditions": sf.PML(0.5, alpha=1)},
            "x_neg.alpha was 0.0 but is 1.0",
        ),
        ({}, {"form": "strong"}, "form was 'weak' but is 'strong'"),
        ({}, {"sources": PULSE}, r"sources was \[\] but is .*PointSource"),
        ({"equations": glass(1)}, {"equations": glass(1.0001)}, "a function .* has changed"),
        ({"sources": hum(3)}, {"sources": hum(3.001)}, "a function .* has changed"),
    ],
)
def test_another_set_up_is_refused_with_the_reason(before, after, reason):
    sf.solve(cavity(**before), (0, 0.1), dt=0.05, callbacks=sf.SaveRestartCallback())
    files = contents("out")
    with pytest.raises(ValueError, match=f"is from another set-up: .*{reason}"):
        sf.solve(cavity(**after), (0, 1), callbacks=writers("out"), restart="out")
    assert contents("out") == files
    assert sf.solve(cavity(**before), (0, 0.2), restart="out").steps == 4


def test_round_off_in_the_set_up_is_no_reason():
    sf.solve(stretched(0.3), (0, 0.1), dt=0.05, callbacks=sf.SaveRestartCallback())
    assert sf.solve(stretched(0.1 + 0.2), (0, 0.2), restart="out").steps == 4
    with pytest.raises(ValueError, match=r"mesh\.edges was"):
        sf.solve(stretched(0.3 + 1e-9), (0, 0.2), restart="out")


@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.5, 0.9999])
def test_a_truncated_file_is_refused_and_the_one_before_is_named(semi, share):
    sf.solve(semi, (0, 0.1), dt=0.01, callbacks=sf.SaveRestartCallback(interval=5))
    whole = checkpoint(10).read_bytes()
    checkpoint(10).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=rf"is truncated: .* before it is {checkpoint(5)}"):
        sf.solve(semi, (0, 1), restart="out")


def test_no_damaged_byte_changes_the_result_unnoticed(semi):
    def resume():
        energy = sf.EnergyCallback()
        solution = sf.solve(semi, (0, 0.04), callbacks=energy, restart=checkpoint(3))
        return solution.u, solution.steps, energy.history

    sf.solve(semi, (0, 0.03), dt=0.01, callbacks=[sf.EnergyCallback(), sf.SaveRestartCallback()])
    whole, expected, reasons = checkpoint(3).read_bytes(), resume(), []
    for place in np.random.default_rng(0).choice(len(whole), 60, replace=False):
        checkpoint(3).write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(resume(), expected)
        except ValueError as error:
            reasons.append(str(error))
    assert len(reasons) > 30
    assert all("is corrupt" in reason for reason in reasons)


@pytest.mark.parametrize(
    ("restart", "error", "message"),
    [
        ("notes.txt", ValueError, "notes.txt is not an HDF5 file"),
        ("other.h5", ValueError, "not an sbpfdec checkpoint file, but other HDF5 data"),
        ("out/solution_000000.h5", ValueError, "but an sbpfdec solution file"),
        ("nothing.h5", ValueError, "nothing.h5 does not exist"),
        ("out", ValueError, r"there is no restart_\*.h5 in out"),
        (True, TypeError, "restart must be the path of a checkpoint or its folder, got True"),
    ],
)
def test_what_is_no_checkpoint_is_refused(semi, restart, error, message):
    Path("notes.txt").write_text("words " * 100)
    with h5py.File("other.h5", "w") as file:
        file["u"] = np.zeros(3)
    sf.solve(semi, (0, 0), callbacks=sf.SaveSolutionCallback())
    with pytest.raises(error, match=message):
        sf.solve(semi, (0, 1), restart=restart)


def test_arguments_that_contradict_the_checkpoint(semi):
    sf.solve(semi, (0, 0.2), dt=0.01, callbacks=writers("out"))
    before = contents("out")
    with pytest.raises(ValueError, match=r"tspan must contain the checkpoint's time 0\.2"):
        sf.solve(semi, (0, 0.1), restart="out")
    with pytest.raises(ValueError, match="restart or u0, not both"):
        sf.solve(semi, (0, 1), restart="out", u0=semi.project(None))
    with pytest.raises(ValueError, match="points must be those of the checkpoint's time series"):
        sf.solve(semi, (0, 1), restart="out", callbacks=sf.TimeSeriesCallback((0, 0)))
    assert contents("out") == before


def test_a_run_without_callbacks_resumes_after_its_wall_time(semi):
    stopped = sf.solve(semi, (0, 1e4), dt=0.01, wall_time=1e-3)
    assert stopped.stopped
    assert_array_equal(sf.solve(semi, (0, stopped.t), restart="out").u, stopped.u)
