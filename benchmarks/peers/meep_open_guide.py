"""A dipole in a guide of ε = 4 inside a PML, in Meep:

    python meep_open_guide.py DIMENSION SIDE RESOLUTION END_TIME

Prints its seconds and its peak memory, as one line of JSON.
"""

import json
import sys
import time
from pathlib import Path

import meep as mp

dimension, side, resolution = map(int, sys.argv[1:4])
end_time = float(sys.argv[4])
mp.verbosity(0)


def peak_bytes():
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def simulate():
    started = time.perf_counter()
    pulse = mp.GaussianSource(1, width=0.5, cutoff=8.1)
    simulation = mp.Simulation(
        mp.Vector3(*[side] * dimension),
        resolution,
        geometry=[mp.Block(mp.Vector3(mp.inf, 1, 1), material=mp.Medium(epsilon=4))],
        sources=[mp.Source(pulse, mp.Ez, center=mp.Vector3(*[0.1] * dimension))],
        boundary_layers=[mp.PML(1)],
        Courant=0.99 / dimension**0.5,
    )
    simulation.init_sim()
    built = time.perf_counter()
    while simulation.meep_time() < end_time:  # `run` would add its own Python to every step.
        simulation.fields.step()
    ended = time.perf_counter()
    return {"run": ended - built, "whole": ended - started}


print(json.dumps(simulate() | {"peak": peak_bytes()}))
