"""The TE bands of a square lattice of rods by MPB. Arguments: the resolution, steps on a leg."""

import json
import sys
import time

import meep as mp
from meep import mpb

resolution, steps = map(int, sys.argv[1:])
mp.verbosity(0)
started = time.perf_counter()
corners = [mp.Vector3(), mp.Vector3(0.5), mp.Vector3(0.5, 0.5), mp.Vector3()]
solver = mpb.ModeSolver(
    num_bands=4,
    k_points=mp.interpolate(steps - 1, corners),
    geometry=[mp.Cylinder(0.2, material=mp.Medium(epsilon=12))],
    geometry_lattice=mp.Lattice(size=mp.Vector3(1, 1)),
    resolution=resolution,
    tolerance=1e-7,  # The default. With less it misses bands at more wavevectors.
)
solver.run_te()
seconds = time.perf_counter() - started
print(json.dumps({"f": solver.all_freqs.tolist(), "seconds": seconds}))
