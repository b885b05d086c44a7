"""The holey waveguide cavity in Meep: python meep_holey_waveguide.py RESOLUTION END_TIME.

Like the elixir it uses both mirror planes. Prints f, Q and its seconds, as one line of JSON.
"""

import json
import sys
import time

import meep as mp

resolution, end_time = int(sys.argv[1]), float(sys.argv[2])
mp.verbosity(0)

started = time.perf_counter()
guide = mp.Block(mp.Vector3(mp.inf, 1.2, mp.inf), material=mp.Medium(epsilon=13))
holes = [mp.Cylinder(0.36, center=mp.Vector3(s * x)) for x in (0.7, 1.7, 2.7) for s in (1, -1)]
pulse = mp.GaussianSource(0.25, width=5)
simulation = mp.Simulation(
    mp.Vector3(12.4, 6),
    resolution,
    geometry=[guide, *holes],
    sources=[mp.Source(pulse, mp.Hz, center=mp.Vector3())],
    boundary_layers=[mp.PML(1)],
    Courant=0.7,
    symmetries=[mp.Mirror(mp.X, phase=-1), mp.Mirror(mp.Y, phase=-1)],
)
probe = mp.Harminv(mp.Hz, mp.Vector3(0.1, 0.1), 0.25, 0.1)
simulation.run(mp.after_sources(probe), until=end_time)
mode = max(probe.modes, key=lambda one: abs(one.amp))
print(json.dumps({"f": mode.freq, "q": mode.Q, "seconds": time.perf_counter() - started}))
