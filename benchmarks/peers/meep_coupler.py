"""One column of a coupler's matrix in Meep: python3 meep_coupler.py RESOLUTION.

The coupler is that of `benchmarks/devices.py`. The incoming wave is measured in the same run, so
there is no normalisation run. Prints S as [frequency, port] and the seconds, as a line of JSON.
"""

import json
import sys
import time

import meep as mp
import numpy as np

resolution = int(sys.argv[1])
frequencies = 1 / np.linspace(1.5, 1.6, 50)
mp.verbosity(0)
started = time.perf_counter()

core, cladding = mp.Medium(index=2.85), mp.Medium(index=1.444)
radius, half, turn = 5.0, 0.225, np.arccos(1 - 0.075)
length = 2 * radius * np.sin(turn)
geometry = []
for sx, sy in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
    for centre, start in ((2.5 + 5.3j, -np.pi / 2), (2.5 + length - 3.95j, np.pi / 2)):
        arc = np.exp(1j * (start + np.linspace(0, turn, 13)))
        loop = centre + np.concatenate([(radius + half) * arc, (radius - half) * arc[::-1]])
        corners = [mp.Vector3(sx * z.real, sy * z.imag) for z in loop]
        geometry.append(mp.Prism(corners, mp.inf, material=core))
    middle = mp.Vector3(sx * (4.5 + length), sy * 1.05)
    geometry.append(mp.Block(mp.Vector3(4, 2 * half, mp.inf), center=middle, material=core))
for sy in (1, -1):
    size = mp.Vector3(5, 2 * half, mp.inf)
    geometry.append(mp.Block(size, center=mp.Vector3(0, 0.3 * sy), material=core))

parity, across = mp.EVEN_Z, mp.Vector3(0, 2.2)
pulse = mp.GaussianSource(frequencies.mean(), fwidth=0.5, cutoff=3.5)
source = mp.EigenModeSource(pulse, center=mp.Vector3(-7.4, 1.1), size=across, eig_parity=parity)
simulation = mp.Simulation(
    mp.Vector3(17, 6),
    resolution,
    geometry=geometry,
    default_material=cladding,
    sources=[source],
    boundary_layers=[mp.PML(0.8)],
    # The stable step grows with the lowest index.
    Courant=0.99 * 1.444 / np.sqrt(2),
)
places = [mp.Vector3(x, y) for x in (-7, 7) for y in (1.1, -1.1)]
monitors = [simulation.add_mode_monitor(frequencies, mp.ModeRegion(at, across)) for at in places]
simulation.init_sim()
prepared = time.perf_counter()
simulation.run(until=64)  # The pulse has left by then.
waves = [
    simulation.get_eigenmode_coefficients(one, [1], parity, eig_tolerance=1e-6).alpha[0]
    for one in monitors
]
outgoing = np.array([one[:, int(at.x < 0)] for one, at in zip(waves, places, strict=True)])
column = (outgoing / waves[0][:, 0]).T
seconds = {"set-up": prepared - started, "run": time.perf_counter() - prepared}
print(json.dumps({"real": column.real.tolist(), "imag": column.imag.tolist(), **seconds}))
