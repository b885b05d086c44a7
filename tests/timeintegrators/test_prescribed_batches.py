"""Boundary data are evaluated for a whole batch of stages at once, if the function allows it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf


def driven(waveform):
    calls = []

    def data(x, t):
        calls.append(t)
        return {"Bz": waveform(t) * np.cos(x[1])}

    mesh, operator = sf.TreeMesh((0, 0), (1, 1), 2), sf.sbp_operator("lobatto", degree=3)
    semi = sf.Semidiscretization(
        mesh, sf.MaxwellTE(), operator, boundary_conditions=sf.Prescribed("H", data)
    )
    return sf.solve(semi, (0, 2), dt=0.005).u, len(calls)


@pytest.fixture(scope="module")
def one_time_at_a_time():
    return driven(lambda t: math.sin(3 * t) * (t > 0.5))


def test_a_function_of_arrays_is_called_a_few_times(one_time_at_a_time):
    u, calls = driven(lambda t: np.sin(3 * t) * (t > 0.5))
    assert calls < 100 < 2000 < one_time_at_a_time[1]
    assert_allclose(u, one_time_at_a_time[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "waveform",
    [lambda t: np.sin(3 * t) if t > 0.5 else 0.0, lambda t: np.sin(3 * t) * (np.max(t) > 0.5)],
    ids=["branch", "reduction"],
)
def test_a_function_of_one_time_gives_the_same(waveform, one_time_at_a_time):
    assert_allclose(driven(waveform)[0], one_time_at_a_time[0], rtol=0, atol=1e-9)
