"""Scattering by a sphere of index 2 in Meep: python meep_sphere.py RESOLUTION END_TIME COUNT.

It uses both mirror planes. Prints the cross sections at COUNT values of ω from 1 to 3, and its
seconds, as one line of JSON.
"""

import json
import sys
import time

import meep as mp
import numpy as np

resolution, end_time, count = int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
frequencies, half = np.linspace(1, 3, count) / (2 * np.pi), 1.25
mp.verbosity(0)


def face(axis, sign):
    normal = np.eye(3)[axis]
    centre, size = mp.Vector3(*(sign * half * normal)), mp.Vector3(*(2 * half * (1 - normal)))
    return mp.FluxRegion(centre, size, weight=sign)


def prepare(geometry):
    pulse = mp.GaussianSource(1 / np.pi, width=1.5, is_integrated=True)
    simulation = mp.Simulation(
        mp.Vector3(7, 7, 7),
        resolution,
        geometry=geometry,
        sources=[mp.Source(pulse, mp.Ez, center=mp.Vector3(-2.5), size=mp.Vector3(0, 7, 7))],
        boundary_layers=[mp.PML(1)],
        k_point=mp.Vector3(),
        symmetries=[mp.Mirror(mp.Y), mp.Mirror(mp.Z, phase=-1)],
        Courant=0.57,
    )
    faces = [face(axis, sign) for axis in range(3) for sign in (-1, 1)]
    return simulation, simulation.add_flux(frequencies, *faces)


started = time.perf_counter()
simulation, box = prepare([])
front = simulation.add_flux(frequencies, face(0, 1))
simulation.run(until_after_sources=4)
incident, intensity = (
    simulation.get_flux_data(box),
    np.array(mp.get_fluxes(front)) / (2 * half) ** 2,
)

simulation, box = prepare([mp.Sphere(1, material=mp.Medium(index=2))])
simulation.load_minus_flux_data(box, incident)
simulation.run(until=end_time)
sections = np.array(mp.get_fluxes(box)) / intensity
print(json.dumps({"sections": sections.tolist(), "seconds": time.perf_counter() - started}))
