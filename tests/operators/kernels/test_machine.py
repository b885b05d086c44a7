"""Listings, bounds checks and the ownership of addresses."""

import copy
import gc
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sbpfdec as sf
from sbpfdec.core.world import SERIAL
from sbpfdec.operators import Form, grad, weak_div
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import Owner
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Schedule, Stage


def laplacian(**options):
    mesh = sf.TreeMesh((0, 0), (1, 1), 4, **options)
    layout = Layout(mesh, sf.sbp_operator("lobatto", degree=3), "weak", "collocated", SERIAL)
    storage = Storage(layout, [Component("LL")])
    (rate,) = weak_div(grad(Form(layout, "H1", storage.unknowns, conforming=True))).nodes
    return storage, Program(layout, compiled(storage, storage, {0: rate}), averaging(storage, [0]))


def test_a_program_lists_its_instructions():
    heading, first, second, join = str(laplacian()[1]).splitlines()
    assert heading == "2 blocks, from block 0:"
    assert "contract(source[0 + 1024 b], diff mass diff_t weights_inverse)" in first
    assert second.split(maxsplit=1)[1].startswith("target[0 + 1024 b] = ")
    assert join == "average component 0"


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copied_schedule_works_on_its_own_arrays(duplicate):
    storage, program = laplacian(refine=[((0, 0), (0.5, 0.5))])
    u, du = np.random.default_rng(0).normal(size=(2, storage.size))
    schedule = Schedule([Stage(program, u, du)])
    schedule.run()
    expected, du[:] = du.copy(), 0
    twin = duplicate(schedule)
    del storage, program, schedule
    gc.collect()
    twin.run()
    assert_array_equal(twin.stages[0].target, expected)
    assert not du.any()
    with pytest.raises(TypeError, match="addresses cannot be copied"):
        duplicate(Owner())


CHECKED = """
import numpy as np
import sbpfdec as sf
from sbpfdec.operators.kernels.schedule import Operation

for elements, refine in (1, []), (3, []), (2, [((0, 0), (0.5, 0.5))]):
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (1, 1), elements, refine=refine), sf.MaxwellTE(),
        sf.sbp_operator("strand", order=4, points=9), boundary_conditions="pec",
        sources=sf.PointSource((0.4, 0.4), "Jx", sf.GaussianPulse(4.0, 0.01)),
    )
    u = sf.solve(semi, (0, 0.01)).u
print("sound")
# The error names the nearest array, so no other may lie just behind this one.
short = np.zeros(4 * len(u))[: len(u) // 2]
Operation(semi.scheme.system.whole)(short, u)
"""


def test_bounds_checks_pass_sound_runs_and_catch_a_short_vector():
    environment = os.environ | {"SBPFDEC_CHECK_BOUNDS": "1"}
    command = [sys.executable, "-c", CHECKED]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert result.stdout == "sound\n", result.stderr
    assert "IndexError: a kernel reached byte" in result.stderr
    assert "of the target vector" in result.stderr
