"""Solution files, as ParaView's reader and `read_solution` see them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader  # ParaView's "XDMF Reader"

import sbpfdec as sf

LOWER, UPPER = np.array([0.5, -1, 2]), np.array([2.5, 0, 2.6])
TREE = {
    "refinement_level": 1,
    "refine": [((1, -0.75), (1.25, -0.5))],
    "exclude": [((2, -0.5), (2.5, 0))],
}


def wave(x, t):
    """A quadratic plane wave along an oblique direction, which the schemes follow exactly."""
    direction = np.array([2, -3, 6][: len(x)]) / np.linalg.norm([2, -3, 6][: len(x)])
    phase = sum(n * one for n, one in zip(direction, x, strict=True)) - t
    p = 0.3 + phase + 0.4 * phase**2
    return {"p": p} | {f"v{axis}": n * p for axis, n in zip("xyz", direction, strict=False)}


def sound(dimension, **options):
    mesh = sf.TreeMesh(LOWER[:dimension], UPPER[:dimension], (4, 2, 3)[:dimension], **options)
    operators = [
        sf.sbp_operator("strand", order=6, points=12),
        sf.sbp_operator("lobatto", degree=4),
        sf.sbp_operator("lobatto", degree=3),
    ]
    return sf.Semidiscretization(
        mesh,
        sf.Acoustics(),
        operators[:dimension],
        wave,
        boundary_conditions=sf.Prescribed("p", wave),
    )


def vtk_frames(path):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for t in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(t)
        yield t, reader.GetOutputDataObject(0)


@pytest.mark.parametrize(
    ("dimension", "options", "measure"),
    [
        (1, {}, 2),
        (2, {}, 2),
        (2, TREE, 1.75),
        (3, {"exclude": [((2, -0.5, 2), (2.5, 0, 2.2))]}, 1.15),
    ],
    ids=["1D", "2D", "2D with a hole and hanging faces", "3D with a hole"],
)
def test_vtk_recovers_an_asymmetric_field_at_its_places_and_times(dimension, options, measure):
    saver = sf.SaveSolutionCallback(dt=0.04, output_directory="a folder")
    sf.solve(sound(dimension, **options), (0.1, 0.2), dt=1e-3, callbacks=saver)
    Path("a folder").rename("moved")
    times = []
    for t, grid in vtk_frames("moved/solution.xdmf"):
        times.append(t)
        points = vtk_to_numpy(grid.GetPoints().GetData()).T
        assert_array_equal(points[:dimension].min(axis=1), LOWER[:dimension])
        assert_array_equal(points[:dimension].max(axis=1), UPPER[:dimension])
        for name, expected in wave(points[:dimension], t).items():
            assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray(name)), expected, atol=1e-7)
        velocity = [wave(points[:dimension], t).get(f"v{axis}", 0 * points[0]) for axis in "xyz"]
        assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("v")).T, velocity, atol=1e-7)
    assert_allclose(times, [0.1, 0.14, 0.18, 0.2], rtol=1e-15)

    # Twisted or inverted cells would not fill the domain.
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    name = ["Length", "Area", "Volume"][dimension - 1]
    cells = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(name))
    assert cells.min() > 0
    assert_allclose(cells.sum(), measure)

    for frame in sf.read_solution("moved"):
        for name, expected in wave(frame.x, frame.t).items():
            assert_allclose(frame[name], expected, atol=1e-7)


@pytest.mark.parametrize(("fields", "vectors"), [(None, "EB"), (["Ex", "Bz"], "B")])
def test_vtk_gets_whole_vectors_in_double_precision(fields, vectors):
    values = {"Ex": 1 / 3, "Ey": -1e-60, "Bz": 0.7}
    mesh, operator = (
        sf.TreeMesh((0, 0), (1, 1), periodic=True),
        sf.sbp_operator("lobatto", degree=2),
    )
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, lambda x, t: values)
    sf.solve(semi, (0, 0), callbacks=sf.SaveSolutionCallback(fields=fields))
    ((_, grid),) = vtk_frames("out/solution.xdmf")
    data = grid.GetPointData()
    assert "".join(name for name in "EB" if data.HasArray(name)) == vectors
    for name in vectors:
        expected = [values.get(name + axis, 0) for axis in "xyz"]
        assert_allclose(vtk_to_numpy(data.GetArray(name)), [expected] * 9, rtol=1e-13)


@pytest.fixture(scope="module")
def semi():
    return sound(2)


def test_vtk_opens_the_series_during_the_run_and_after_a_restart(semi):
    seen = []
    look = sf.Callback(
        lambda run: seen.append([t for t, _ in vtk_frames("out/solution.xdmf")]), dt=1
    )
    callbacks = [sf.SaveSolutionCallback(dt=2**-5), sf.SaveRestartCallback(), look]
    sf.solve(semi, (0, 2**-4), callbacks=callbacks)
    sf.solve(semi, (0, 2**-3), callbacks=callbacks, restart="out")
    assert seen[1:] == [[k / 32 for k in range(count)] for count in (3, 5)]


def test_the_files_do_not_depend_on_the_size_of_the_pieces(semi, monkeypatch):
    def saved(folder):
        savers = [
            kind(0, None, folder) for kind in (sf.SaveSolutionCallback, sf.SaveRestartCallback)
        ]
        sf.solve(semi, (0, 0.01), callbacks=savers)
        frame = sf.read_solution(folder)[-1]
        with h5py.File(f"{folder}/solution_mesh.h5") as mesh:
            grid = mesh["points"][...], mesh["cells"][...]
        return dict(frame), frame.x, grid, sf.solve(semi, (0, 0.02), restart=folder).u

    expected = saved("large")
    monkeypatch.setattr("sbpfdec.schemes.snapshot._CHUNK", 200)
    np.testing.assert_equal(saved("small"), expected)


def test_frames_describe_themselves(semi):
    saver = sf.SaveSolutionCallback(interval=2, fields=["vy", "P"])
    sf.solve(semi, (0, 0.005), dt=1e-3, callbacks=saver)
    frames = sf.read_solution("out/solution.xdmf")
    assert [frame.step for frame in frames] == [0, 2, 4, 5]
    assert repr(frames[1:]) == "Frames(3, t: 0.002 to 0.005, fields: vy p)"
    (frame,) = sf.read_solution("out/solution_000001.h5")
    assert repr(frame) == "Frame(t: 0.002, step: 2, fields: vy p)"
    assert [array.shape for array in (frame["p"], *frame.x)] == [(8, 12, 5), (8, 12, 1), (8, 1, 5)]
    assert frame.setup["equation"] == "Acoustics"
    assert_array_equal(sf.TreeMesh(**frame.setup["mesh"]).element_lower, semi.mesh.element_lower)
    with pytest.raises(KeyError, match="unknown field 'vx'"):
        frame["vx"]
    with pytest.raises(TypeError, match="choose a frame before a field"):
        frames["p"]


def test_an_unknown_field_touches_no_file(semi):
    with pytest.raises(ValueError, match=r"unknown field 'Bz'.* p, vx, vy"):
        sf.solve(semi, (0, 1), callbacks=sf.SaveSolutionCallback(fields="Bz"))
    assert not Path("out").exists()


def test_damaged_and_missing_frames(semi):
    sf.solve(semi, (0, 0), callbacks=sf.SaveSolutionCallback())
    path = Path("out/solution_000000.h5")
    shutil.copy(path, "changed.h5")
    with h5py.File("changed.h5", "r+") as file:
        file["fields/p"][7] += 1e-9
    with pytest.raises(ValueError, match="is corrupt: the checksum of /fields/p"):
        sf.read_solution("changed.h5")[0]["p"]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"solution_000000\.h5 is truncated"):
        sf.read_solution("out")
    with pytest.raises(ValueError, match="path must hold frames"):
        sf.read_solution(".")
