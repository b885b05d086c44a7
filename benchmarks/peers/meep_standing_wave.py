"""The periodic mode cos πx cos 2πy in Meep: python meep_standing_wave.py RESOLUTION END_TIME.

Prints the L2 error of Bz and the seconds spent stepping, as one line of JSON.
"""

import json
import math
import sys
import time

import meep as mp
import numpy as np

resolution, end_time = int(sys.argv[1]), float(sys.argv[2])
# The longest stable step is also the most accurate. It is shortened to land on the end.
steps = math.ceil(end_time * resolution / 0.7071)
omega, dt = math.sqrt(5) * math.pi, end_time / steps
mp.verbosity(0)

# A magnetic current that lasts one step sets the mode up.
kick = mp.Source(
    mp.CustomSource(lambda t: 1.0, end_time=dt),
    mp.Hz,
    center=mp.Vector3(),
    size=mp.Vector3(2, 2),
    amp_func=lambda r: math.cos(math.pi * r.x) * math.cos(2 * math.pi * r.y),
)
simulation = mp.Simulation(
    mp.Vector3(2, 2), resolution, sources=[kick], k_point=mp.Vector3(), Courant=dt * resolution
)
simulation.init_sim()
simulation.fields.step()
simulation.change_sources([])

cells = 2 * resolution
centres = np.pi * ((np.arange(cells) + 0.5) / resolution - 1)
mode = np.outer(np.cos(centres), np.cos(2 * centres))


def magnetic_field():
    """Hz at the cell centres, half a step behind E. Meep puts ghost cells in front."""
    return simulation.get_array(mp.Hz)[1 : cells + 1, 1 : cells + 1]


amplitude = (magnetic_field() * mode).sum() / (mode**2).sum() / math.cos(omega * dt / 2)

started = time.perf_counter()
for _ in range(steps - 1):
    simulation.fields.step()
seconds = time.perf_counter() - started

error = magnetic_field() / amplitude - mode * math.cos(omega * (steps - 0.5) * dt)
print(json.dumps({"error": np.linalg.norm(error) / resolution, "seconds": seconds}))
