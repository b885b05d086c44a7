"""Ranks with set-ups of their own: refused in one run, and right in runs of their own."""

import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

HEADER = """\
import copy, json, pickle, warnings
import numpy as np
from mpi4py import MPI
import sbpfdec as sf
from sbpfdec.core.warnings import warn

job = MPI.COMM_WORLD
r = job.rank

def wave(x, t):
    return {"Bz": np.cos(np.pi * x[0])}

def semi(equations=sf.MaxwellTE(), initial=wave, elements=2, degree=3, periodic=True, **options):
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=periodic)
    operator = sf.sbp_operator("lobatto", degree=degree)
    return sf.Semidiscretization(mesh, equations, operator, initial, **options)
"""
DIFFERENT = """
class Decay(sf.Equation):
    def fields(self, grid):
        return {"q": sf.Field("H1")}
    def rhs(self, u, grid):
        return {"q": -(1 + r) * u.q}

def point(waveform=sf.GaussianPulse(1.0), y=0.0):
    return sf.PointSource((0, y), "Jx", waveform)

def walls(condition):
    return semi(periodic=False, boundary_conditions=condition)

same = semi()
probe = sf.TimeSeriesCallback([(0, 0.1 * r)], output_directory=None)
noise = np.random.default_rng(r)
cases = {
    "equations.epsilon": lambda: semi(sf.MaxwellTE(1 + r)),
    "value of equations.mu": lambda: semi(sf.MaxwellTE(mu=lambda x: 2 + r * (x[0] > 0.9))),
    "epsilon.shapes": lambda: semi(sf.MaxwellTE([(sf.Sphere((0, 0), 0.01 + r / 999), 2)])),
    "mesh": lambda: semi(elements=2 + r),
    "operator": lambda: semi(degree=3 + r),
    "mass": lambda: semi(mass=["collocated", "narrow"][r]),
    "value of initial_condition": lambda: semi(initial=lambda x, t: {"Bz": r * x[0]}),
    "frequency": lambda: semi(sources=point(sf.GaussianPulse(1.0 + r))),
    "value of sources[0].waveform": lambda: semi(sources=[point(lambda t: np.sin(r * t))]),
    "sources[0].u": lambda: semi(sf.Burgers(), None, sources=lambda u, x, t: {"u": r * u.u}),
    "sources": lambda: semi(sources=[point()] * r),
    "boundary_conditions": lambda: walls(["pec", "pmc"][r]),
    "value of boundary": lambda: walls(sf.Prescribed("E", lambda x, t: {"Ex": r * t + 0 * x[0]})),
    "right-hand side": lambda: semi(Decay(), None),
    "value of f": lambda: same.project(lambda x, t: {"Bz": r + x[0]}),
    "points": lambda: same.evaluate(same.project(None), [(0, 0.1 * r)]),
    "tspan": lambda: sf.solve(same, (0, 0.1 + r)),
    "dt": lambda: sf.solve(same, (0, 0.1), dt=0.01 / (1 + r)),
    "integrator": lambda: sf.solve(same, (0, 0.1), ["ssprk33", "leapfrog"][r]),
    "callbacks": lambda: sf.solve(same, (0, 0.1), callbacks=probe),
    "sound: noise": lambda: semi(initial=lambda x, t: {"Bz": noise.random(np.shape(x[0]))}),
    "sound: last digits": lambda: semi(sf.MaxwellTE(2 + r * 1e-15)),
    "sound: unused rank": lambda: semi(initial=lambda x, t: {"Bz": x[0] + 0 * r}),
}
found = {}
for name, case in cases.items():
    try:
        case()
        found[name] = ""
    except ValueError as error:
        found[name] = str(error)
assert found == job.bcast(found)
if r == 0:
    print(json.dumps(found))
"""
SWEEP = """
def value(epsilon, comm):
    one = semi(sf.MaxwellTE(epsilon), degree=12, comm=comm)
    solution = sf.solve(one, (0, 0.5), dt=0.002)
    assert copy.deepcopy(one.scheme.world) is pickle.loads(pickle.dumps(one.scheme.world))
    return one.evaluate(solution.u, [(0.1, 0.1)])["Bz"][0]

group = job.Split(r > 0)  # one rank, and two
with warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always")
    warn("before")
    in_groups = value([1, 4][r > 0], group)
    warn("after")
row = [in_groups, sf.is_root(group), sf.is_root(), len(heard)]
group.Free()
row += [value((1 + r) ** 2, MPI.COMM_SELF), value(4, None)]
rows = job.gather(row)
if r == 0:
    print(json.dumps(rows))
"""
WORKERS = """
if r == 0:
    print([job.recv(source=1), job.recv(source=2)])
else:
    warn("Workers may warn and ask for the root while rank 0 is busy.")
    job.send(sf.is_root() or semi(comm=MPI.COMM_SELF).n_nodes, 0)
    if r == 2:
        job.recv(source=1)
    raise RuntimeError("one worker fails")
job.recv(source=2)
"""


def test_every_kind_of_difference_is_named(mpiexec):
    Path("job.py").write_text(HEADER + DIFFERENT)
    done = mpiexec(2, "job.py")
    assert done.returncode == 0, done.stderr
    for name, message in json.loads(done.stdout).items():
        if name.startswith("sound"):
            assert message == "", name
        else:
            assert name in message.partition(". All ranks")[0]
            assert "comm=MPI.COMM_SELF" in message


def test_groups_of_ranks_run_on_their_own(mpiexec):
    Path("job.py").write_text(HEADER + SWEEP)
    done = mpiexec(3, "job.py")
    assert done.returncode == 0, done.stderr
    in_groups, first_of_group, first, warned, alone, together = zip(
        *json.loads(done.stdout), strict=True
    )
    for values, index in ((in_groups, [1, 2, 2]), (alone, [1, 2, 3]), (together, [2, 2, 2])):
        exact = np.cos(0.1 * np.pi) * np.cos(0.5 * np.pi / np.array(index))
        assert_allclose(values, exact, atol=1e-7)
    assert (first_of_group, first) == ((True, True, False), (True, False, False))
    assert warned == (2, 2, 0)


def test_a_worker_needs_no_help_from_the_others_to_run_or_to_fail(mpiexec):
    Path("job.py").write_text(HEADER + WORKERS)
    done = mpiexec(3, "-u", "job.py")
    assert done.stdout.split() == ["[36,", "36]"]
    assert done.returncode == 1
    assert done.stderr.count("RuntimeError: one worker fails") == 1
