"""The least time of some steps in empty periodic boxes, by whichever sbpfdec is installed.

Prints the seconds of each case, as one line of JSON.
"""

import json
import time

import numba
import numpy as np

import sbpfdec as sf

ORDER_6 = sf.sbp_operator("strand", order=6, points=12)
CASES = {
    "order 6, 32², default step": ([32] * 2, ORDER_6, "carpenter_kennedy_2n54", 20),
    "order 6, 32², leapfrog": ([32] * 2, ORDER_6, "leapfrog", 100),
    "order 6, 256², default step": ([256] * 2, ORDER_6, "carpenter_kennedy_2n54", 2),
    "Lobatto degree 7, 50², SSPRK33": (
        [50] * 2,
        sf.sbp_operator("lobatto", degree=7),
        "ssprk33",
        30,
    ),
    "order 6, 6³, SSPRK33": ([6] * 3, ORDER_6, "ssprk33", 10),
}


def seconds(elements, operator, integrator, steps):
    d = len(elements)
    semi = sf.Semidiscretization(
        sf.TreeMesh([-1] * d, [1] * d, elements, periodic=True),
        sf.MaxwellTE() if d == 2 else sf.Maxwell3D(),
        operator,
        lambda x, t: {"Bz": np.cos(np.pi * x[0])},
    )
    ticks = []
    timer = sf.Callback(lambda run: ticks.append(time.perf_counter()), interval=steps)
    sf.solve(semi, (0, 1e-5 * 8 * steps), integrator, dt=1e-5, callbacks=[timer])
    return float(np.diff(ticks)[:8].min())


numba.set_num_threads(1)
print(json.dumps({name: seconds(*case) for name, case in CASES.items()}))
