"""The periodic mode Bz = cos πx cos 2πy, on which the peers are raced.

The paper's mode, cos πx cos πy, would not do: it runs along the grid's diagonal, where Yee's
scheme has no error at all at its longest step.
"""

import json
import math
import sys
import time
from typing import Any

import numpy as np

import sbpfdec as sf

OMEGA = math.sqrt(5) * math.pi


def fields(x: Any, t: float) -> dict[str, Any]:
    a, b, amplitude = np.pi * x[0], 2 * np.pi * x[1], np.pi * np.sin(OMEGA * t) / OMEGA
    return {
        "Ex": -2 * amplitude * np.cos(a) * np.sin(b),
        "Ey": amplitude * np.sin(a) * np.cos(b),
        "Bz": np.cos(OMEGA * t) * np.cos(a) * np.cos(b),
    }


def race(
    operators: list[dict[str, Any]], elements: list[int], end: float, tolerance: float
) -> dict[str, float]:
    """A new semidiscretization's first solve, which includes the projection and the compilation.
    `operators` are the arguments of `sbp_operator`: for all directions, or for each."""
    started, stepping = time.perf_counter(), []
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements, periodic=True)
    made = [sf.sbp_operator(**one) for one in operators]
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), made * (2 // len(made)), fields)
    timer = sf.Callback(lambda run: stepping.append(run.stepping_seconds), interval=0)
    built = time.perf_counter()
    solution = sf.solve(semi, (0, end), sf.Chebyshev(tolerance), callbacks=timer)
    ended = time.perf_counter()
    sf.solve(semi, (0, end), sf.Chebyshev(tolerance))
    again = time.perf_counter() - ended
    errors = semi.errors(solution.u, fields, end)
    return {
        "stepping": stepping[-1],
        "solve": ended - built,
        "again": again,
        "with_set_up": ended - started,
        "error": max(value for name, value in errors.items() if name.startswith("l2_")),
    }


if __name__ == "__main__":
    print(json.dumps(race(*json.loads(sys.argv[1]))))
