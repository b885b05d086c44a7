"""TE Maxwell in Devito: staggered differences and leapfrog, in float64.

Reads one JSON request a line and answers each with one line, so that its runs can alternate with
another program's: {"points": n, "steps": k} times bare steps of order 6, with no boundary
condition. With "end_time", and perhaps "order", it solves the periodic mode cos πx cos 2πy.
"""

import functools
import json
import sys

import numpy as np
from devito import NODE, Eq, Grid, Operator, TimeFunction, configuration

configuration["log-level"] = "ERROR"
OMEGA = np.sqrt(5) * np.pi


@functools.cache
def scheme(points, periodic, order):
    ghosts = order // 2
    size = points + 2 * ghosts * periodic
    grid = Grid((size, size), extent=((size - 1) * 2 / points,) * 2, dtype=np.float64)
    (x, y), t = grid.dimensions, grid.stepping_dim
    ex, ey, bz = (
        TimeFunction(name=name, grid=grid, space_order=order, staggered=where)
        for name, where in (("ex", y), ("ey", x), ("bz", NODE))
    )

    def wrapped(*fields):
        pairs = [(i, i + points) for i in range(ghosts)]
        pairs += [(i + points, i) for i in range(ghosts, 2 * ghosts)]
        in_x = [Eq(f[t + 1, i, y], f[t + 1, j, y]) for f in fields for i, j in pairs]
        in_y = [Eq(f[t + 1, x, i], f[t + 1, x, j]) for f in fields for i, j in pairs]
        return in_x + in_y if periodic else []

    equations = [
        Eq(ex.forward, ex + t.spacing * bz.dy),
        Eq(ey.forward, ey - t.spacing * bz.dx),
        *wrapped(ex, ey),
        Eq(bz.forward, bz + t.spacing * (ex.forward.dy - ey.forward.dx)),
        *wrapped(bz),
    ]
    return Operator(equations), ex, ey, bz


def exact(points, size, t, dt):
    """E is half a step behind B."""
    nodes = np.pi * (np.arange(size) - (size - points) // 2) * 2 / points
    cx, cy = np.cos(nodes), np.cos(2 * nodes)
    sx, sy = np.sin(nodes + np.pi / points), np.sin(2 * (nodes + np.pi / points))
    e = np.pi * np.sin(OMEGA * (t - dt / 2)) / OMEGA
    return -2 * e * np.outer(cx, sy), e * np.outer(sx, cy), np.cos(OMEGA * t) * np.outer(cx, cy)


def run(points, steps, end_time=None, order=6):
    operator, *fields = scheme(points, end_time is not None, order)
    size, dt = fields[0].shape[1], end_time / steps if end_time else 0.1 / points
    for field, values in zip(fields, exact(points, size, 0.0, dt), strict=True):
        field.data[0] = values
    # Devito's own timers leave out the Python around its compiled loop.
    summary = operator.apply(time_m=0, time_M=steps - 1, dt=dt)
    result = {"seconds": sum(entry.time for entry in summary.values())}
    if end_time:
        pairs = zip(fields, exact(points, size, end_time, dt), strict=True)
        inner = slice(order // 2, -order // 2)
        errors = [(f.data[steps % 2] - e)[inner, inner] for f, e in pairs]
        result["error"] = max(float(np.linalg.norm(error)) for error in errors) * 2 / points
    return result


for line in sys.stdin:
    print(json.dumps(run(**json.loads(line))), flush=True)
