"""Triangles between given segments, from Gmsh.

Gmsh has one state per process. If the caller is using it, this file runs as a program of its
own, which is why it imports nothing from the package.
"""

import pickle
import subprocess
import sys
import threading
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Ints: TypeAlias = NDArray[np.int64]

_LOCK = threading.Lock()
# Algorithm 3 triangulates the given points and adds none.
_OPTIONS = {"General.Terminal": 0, "Mesh.Algorithm": 3, "Mesh.Smoothing": 0}


def triangulate(points: _Floats, segments: _Ints) -> _Ints:
    """Triangles between `points` of the unit square, with `segments` among their edges."""
    with _LOCK:
        if not _gmsh().isInitialized():
            return _triangulate(points, segments)
    task = pickle.dumps((points, segments))
    done = subprocess.run([sys.executable, "-P", __file__], input=task, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"Gmsh failed: {done.stderr.decode(errors='replace')[-500:]}")
    return np.asarray(pickle.loads(done.stdout))


def _gmsh() -> Any:
    try:
        import gmsh
    except ImportError as error:
        raise ImportError(
            "fitted_mesh needs Gmsh for these shapes: pip install 'sbpfdec[mesh]'"
        ) from error
    except OSError as error:
        raise ImportError(
            f"fitted_mesh needs Gmsh for these shapes, but it lacks a system library ({error}). "
            "On Debian or Ubuntu: apt install libglu1-mesa libgl1 libxrender1 libxcursor1 "
            "libxfixes3 libxft2 libxinerama1 libgomp1"
        ) from error
    return gmsh


def _triangulate(points: _Floats, segments: _Ints) -> _Ints:
    gmsh = _gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in _OPTIONS.items():
            gmsh.option.setNumber(name, value)
        # All segments are embedded in one large square, so that none need be sorted into loops.
        geo, mesh, n = gmsh.model.geo, gmsh.model.mesh, len(points)
        for x, y in [*points.tolist(), (-1, -1), (2, -1), (2, 2), (-1, 2)]:
            geo.addPoint(x, y, 0)
        square = [(n + k, n + (k + 1) % 4) for k in range(4)]
        lines = [geo.addLine(a + 1, b + 1) for a, b in [*segments.tolist(), *square]]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        surface = geo.addPlaneSurface([geo.addCurveLoop(lines[-4:])])
        geo.synchronize()
        mesh.embed(0, np.setdiff1d(np.arange(n), segments) + 1, 2, surface)
        mesh.embed(1, lines[:-4], 2, surface)
        mesh.generate(2)
        # The nodes come entity by entity, so the given points are the first.
        tags = mesh.getNodes()[0]
        numbers = np.zeros(int(tags.max()) + 1, np.int64)
        numbers[tags] = np.arange(len(tags))
        triangles: _Ints = numbers[mesh.getElementsByType(2)[1]].reshape(-1, 3)
        return np.asarray(triangles[triangles.max(axis=1) < n])
    except Exception as error:  # Gmsh raises no narrower kind.
        raise RuntimeError(f"Gmsh failed: {error}") from error
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    pickle.dump(_triangulate(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
