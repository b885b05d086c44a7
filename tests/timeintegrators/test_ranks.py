"""Damped leapfrog steps, error control and sampling in the kernels, on one rank and on two."""

import json
from pathlib import Path

import pytest

SCRIPT = """
import json
import sbpfdec as sf

disc = sf.Sphere((0.1, 0.2), 0.3)
semi = sf.Semidiscretization(
    sf.TreeMesh((-1, -1), (1, 1), 4, refine=[((0, 0), (1, 1))]),
    sf.MaxwellTE([(disc, 3)], poles=sf.Drude(5, 1, [(disc, 1)])),
    sf.sbp_operator("lobatto", degree=4),
    boundary_conditions=sf.PML(0.5, 1e-3),
    sources=sf.PointSource((-0.3, -0.2), "Jx", sf.GaussianPulse(0.5, 0.3, delay=0.3)),
)
found = []
for options in {"integrator": "leapfrog"}, {"rtol": 1e-3}:
    probe = sf.TimeSeriesCallback([(-0.4, -0.4), (0, 0)], "Bz", output_directory=None)
    solution = sf.solve(semi, (0, 0.6), callbacks=probe, **options)
    sums = [abs(column).sum() for column in probe.history.values()]
    found += [solution.steps, semi.energy(solution.u), *map(float, sums)]
if sf.is_root():
    print(json.dumps(found))
"""


def test_two_ranks_agree_with_one(mpiexec):
    Path("script.py").write_text(SCRIPT)
    runs = [mpiexec(ranks, "script.py") for ranks in (0, 2)]
    assert [run.returncode for run in runs] == [0, 0], runs[1].stderr
    serial, parallel = (json.loads(run.stdout) for run in runs)
    assert min(serial) > 0
    assert parallel == pytest.approx(serial, rel=1e-8)
