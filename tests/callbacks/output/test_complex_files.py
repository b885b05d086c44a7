"""A Bloch wave in frames, in ParaView, in pictures and across a restart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import sbpfdec as sf

K = 1.3


def wave(x, t):
    return dict.fromkeys(["p", "vx"], np.exp(1j * K * (x[0] - t)))


def channel(k=K):
    mesh = sf.TreeMesh((0, 0), (2, 1), (2, 1), periodic=True)
    operator = sf.sbp_operator("lobatto", degree=8)
    return sf.Semidiscretization(mesh, sf.Acoustics(), operator, wave, bloch=(k, 0))


@pytest.fixture
def solution():
    callbacks = [sf.SaveSolutionCallback(), sf.SaveRestartCallback(20)]
    return sf.solve(channel(), (0, 0.2), dt=0.005, callbacks=callbacks)


def test_frames_and_paraview_have_both_parts(solution):
    frame = sf.read_solution("out")[-1]
    assert_allclose(frame["p"], wave(frame.x, 0.2)["p"] + 0 * frame.x[1], atol=1e-7)
    reader = vtkXdmfReader()
    reader.SetFileName("out/solution.xdmf")
    reader.UpdateInformation()
    reader.UpdateTimeStep(0.2)
    grid = reader.GetOutputDataObject(0)
    expected = wave(vtk_to_numpy(grid.GetPoints().GetData()).T, 0.2)["p"]
    p, v = (
        [1, 1j]
        @ np.array(
            [
                vtk_to_numpy(grid.GetPointData().GetArray(name + part)).ravel()
                for part in ("_real", "_imag")
            ]
        )
        for name in "pv"
    )
    assert_allclose([p, v[::3]], [expected] * 2, atol=1e-7)


def test_pictures_show_any_part(solution):
    for source in (solution, "out"):
        (ax,) = sf.plot(source, ["p", "Im p", "arg p", "|p|", "|v|"], at={"y": 0.4}).axes
        phase = K * (ax.lines[0].get_xdata() - 0.2)
        expected = [np.cos(phase), np.sin(phase), phase, 1 + 0 * phase, 1 + 0 * phase]
        assert_allclose([line.get_ydata() for line in ax.lines[:5]], expected, atol=1e-7)
        assert ax.lines[0].get_label() == "Re p"


def test_a_restart_needs_the_same_wavevector(solution):
    assert_array_equal(
        sf.solve(channel(), (0, 0.2), restart="out/restart_000000020.h5").u, solution.u
    )
    with pytest.raises(ValueError, match=r"bloch was \[1.3, 0.0\] but is \[1.4, 0.0\]"):
        sf.solve(channel(1.4), (0, 0.2), restart="out")
