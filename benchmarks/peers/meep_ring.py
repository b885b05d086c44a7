"""The ring resonator in Meep: python meep_ring.py RESOLUTION TIME_AFTER_THE_PULSE.

It uses the mirror plane. Prints the modes' f and its seconds, as one line of JSON.
"""

import json
import sys
import time

import meep as mp

resolution, ringing = int(sys.argv[1]), float(sys.argv[2])
mp.verbosity(0)

started = time.perf_counter()
place = mp.Vector3(1.1)
simulation = mp.Simulation(
    mp.Vector3(16, 16),
    resolution,
    geometry=[mp.Cylinder(2, material=mp.Medium(index=3.4)), mp.Cylinder(1)],
    sources=[mp.Source(mp.GaussianSource(0.15, width=10), mp.Ez, center=place)],
    boundary_layers=[mp.PML(2)],
    symmetries=[mp.Mirror(mp.Y)],
    Courant=0.7,
)
probe = mp.Harminv(mp.Ez, place, 0.15, 0.1)
simulation.run(mp.after_sources(probe), until_after_sources=ringing)
frequencies = [mode.freq for mode in probe.modes]
print(json.dumps({"f": frequencies, "seconds": time.perf_counter() - started}))
