"""Frames, ParaView's series, pictures and checkpoints on curved and on adapted meshes."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=3)


def vtk_frame(t, name):
    reader = vtkXdmfReader()
    reader.SetFileName("out/solution.xdmf")
    reader.UpdateInformation()
    reader.UpdateTimeStep(t)
    grid = reader.GetOutputDataObject(0)
    return vtk_to_numpy(grid.GetPoints().GetData()).T, vtk_to_numpy(
        grid.GetPointData().GetArray(name)
    )


def ramp(x, t):
    return {"u": x[0] + 2 * x[1]}


def warped(bulge=0.2):
    def mapping(r):
        return r[0] + bulge * (1 - r[0] ** 2) * (1 - r[1] ** 2), r[1] + 0.1 * r[0]

    mesh = sf.StructuredMesh(mapping, (1, 2))
    return sf.Semidiscretization(
        mesh, sf.Advection((1, 0.5)), LOBATTO, ramp, boundary_conditions="outflow"
    )


def test_curved_frames_hold_each_value_at_its_place():
    sf.solve(warped(), (0, 0), callbacks=sf.SaveSolutionCallback())
    (frame,) = sf.read_solution("out")
    assert_allclose(frame["u"], ramp(frame.x, 0)["u"], atol=1e-12)
    assert_allclose(frame.x[1][:, -1, -1] - frame.x[1][:, 0, -1], 0.2)
    x, p = vtk_frame(0, "u")
    assert_allclose(p, ramp(x, 0)["u"], atol=1e-12)


def test_a_curved_run_resumes_on_the_same_elements_only():
    whole = sf.solve(warped(), (0, 0.2), dt=0.01)
    sf.solve(warped(), (0, 0.1), dt=0.01, callbacks=sf.SaveRestartCallback())
    assert_array_equal(sf.solve(warped(), (0, 0.2), restart="out").u, whole.u)
    # The elements' corners and bounding boxes are the same.
    with pytest.raises(ValueError, match=r"from another set-up: .*mesh"):
        sf.solve(warped(0.21), (0, 0.2), restart="out")


def refining(t_end, restart=None, elements=2):
    """At t = 0.1 and 0.2 the first element is split."""

    def split(run):
        if run.steps in (10, 20):
            lower, upper = run.semi.mesh.element_lower, run.semi.mesh.element_upper
            width = (upper[0] - lower[0]) / 2
            children = lower[0] + width * np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
            mesh = run.semi.mesh.with_elements(
                np.vstack([children, lower[1:]]), np.vstack([children + width, upper[1:]])
            )
            semi = run.semi.with_mesh(mesh)
            run.replace(semi, semi.project(ramp))

    mesh = sf.TreeMesh((0, 0), (1, 1), elements)
    # The ramp is constant along the flow, so it stays as it is.
    semi = sf.Semidiscretization(
        mesh, sf.Advection((1, -0.5)), LOBATTO, ramp, boundary_conditions="outflow"
    )
    callbacks = [
        sf.Callback(split, interval=10),
        sf.SaveSolutionCallback(5),
        sf.SaveRestartCallback(5),
    ]
    return sf.solve(semi, (0, t_end), dt=0.01, callbacks=callbacks, restart=restart)


def test_frames_and_a_restart_follow_an_adapted_mesh():
    whole = refining(0.25)
    resumed = refining(0.25, "out/restart_000000015.h5")
    assert_array_equal(resumed.u, whole.u)
    frames = sf.read_solution("out")
    assert [len(frame["u"]) for frame in frames] == [4, 4, 7, 7, 10, 10]
    for frame in frames:
        x, u = vtk_frame(frame.t, "u")
        assert len(u) == frame["u"].size
        assert_allclose(u, ramp(x, 0)["u"], atol=1e-12)
    assert len(list(Path("out").glob("solution_mesh*"))) == 3
    with pytest.raises(ValueError, match=r"from another set-up: .*mesh"):
        refining(0.25, "out", elements=3)


def test_an_animation_redraws_the_elements():
    refining(0.2)
    (ax,) = sf.plot("out", output="movie.gif").axes
    assert np.isnan(ax.lines[0].get_xdata()).sum() == 10
    assert Image.open("movie.gif").n_frames == 5


def test_a_conservation_law_refuses_another_source_or_flux():
    def driven(strength, **options):
        def source(u, x, t):
            return (strength * x[0],)

        mesh = sf.TreeMesh((0, 0), (1, 1), 2, periodic=True)
        return sf.Semidiscretization(
            mesh, sf.Advection((1, 0.5)), LOBATTO, sources=source, **options
        )

    sf.solve(driven(1.0), (0, 0.1), dt=0.01, callbacks=sf.SaveRestartCallback())
    assert sf.solve(driven(1.0), (0, 0.2), restart="out").steps == 20
    with pytest.raises(ValueError, match="a function in the equation"):
        sf.solve(driven(1.001), (0, 0.2), restart="out")
    with pytest.raises(ValueError, match=r"scheme was .*central"):
        sf.solve(driven(1.0, surface_flux="central"), (0, 0.2), restart="out")
