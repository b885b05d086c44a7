"""The modes of a metal box with a slit, by whichever sbpfdec is installed:

    python open_cavity_modes.py COUNT ROUNDS

Prints the median of the rounds' seconds, as one line of JSON.
"""

import json
import math
import statistics
import sys
import time

import sbpfdec as sf

EDGES = [[-2, -1.5, -1, -0.6, -0.5, 0, 0.5, 0.6, 1, 1.5, 2], [0, 0.2, 0.5, 0.6, 1, 1.5, 2]]
WALLS = [((-0.6, 0), (-0.5, 0.6)), ((-0.6, 0.5), (0.6, 0.6)), ((0.5, 0.2), (0.6, 0.6))]


def seconds(count):
    started = time.perf_counter()
    sides = dict.fromkeys(["x_neg", "x_pos", "y_pos"], sf.PML(1))
    semi = sf.Semidiscretization(
        sf.TreeMesh.from_edges(EDGES, exclude=WALLS),
        sf.MaxwellTM(),
        sf.sbp_operator("lobatto", degree=5),
        boundary_conditions=sides | {"y_neg": "pmc", "excluded": "pec"},
    )
    sf.eigenmodes(semi, count, near=2 * math.pi * 0.69)
    return time.perf_counter() - started


count, rounds = map(int, sys.argv[1:])
seconds(1)
print(json.dumps({"seconds": statistics.median(seconds(count) for _ in range(rounds))}))
