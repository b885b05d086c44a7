"""The bend of `examples/elixir_silicon_bend.py` in Meep: python3 meep_bend.py RESOLUTION.

The indices are constant, and it uses the same mirror plane. Prints the transmitted power at each
frequency and its seconds, as one line of JSON.
"""

import json
import sys
import time

import meep as mp
import numpy as np

resolution = int(sys.argv[1])
frequencies = 1 / np.linspace(1.5, 1.6, 21)
mp.verbosity(0)
started = time.perf_counter()

# Meep's cell is centred on the origin, so the bend's centre moves instead.
core, cladding, corner = mp.Medium(index=3.476), mp.Medium(index=1.444), mp.Vector3(-0.65, -0.65)


def block(x, y, sides, material):
    return mp.Block(mp.Vector3(*sides), center=corner + mp.Vector3(x, y), material=material)


geometry = [
    mp.Cylinder(1.25, height=0.22, center=corner, material=core),
    mp.Cylinder(0.75, height=0.22, center=corner, material=cladding),
    block(-1, 0, (2, 4, 1), cladding),
    block(0, -1, (4, 2, 1), cladding),
    block(-1, 1, (2, 0.5, 0.22), core),
    block(1, -1, (0.5, 2, 0.22), core),
]
entry, outlet = mp.Vector3(0, 2, 1.4), mp.Vector3(2, 0, 1.4)
pulse = mp.GaussianSource(frequencies.mean(), fwidth=0.4, cutoff=4)
start = corner + mp.Vector3(-0.55, 1)
simulation = mp.Simulation(
    mp.Vector3(3.7, 3.7, 2.4),
    resolution,
    geometry=geometry,
    default_material=cladding,
    sources=[mp.EigenModeSource(pulse, center=start, size=entry, eig_parity=mp.EVEN_Z)],
    boundary_layers=[mp.PML(0.5)],
    symmetries=[mp.Mirror(mp.Z)],
    Courant=0.99 * 1.444 / np.sqrt(3),
)
monitors = [
    simulation.add_mode_monitor(frequencies, mp.ModeRegion(corner + mp.Vector3(*at), size))
    for at, size in (((-0.2, 1), entry), ((1, -0.2), outlet))
]
simulation.run(until=38)  # The pulse has left by then.
into, out = (
    simulation.get_eigenmode_coefficients(one, [1], mp.EVEN_Z, eig_tolerance=1e-6).alpha[0]
    for one in monitors
)
power = np.abs(out[:, 1] / into[:, 0]) ** 2
print(json.dumps({"power": power.tolist(), "seconds": time.perf_counter() - started}))
