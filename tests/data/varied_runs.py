"""Runs on a curved mesh, on an adaptive mesh and with complex fields. Their frames and checkpoints
are kept in varied_N/, from version 2 on.

`python varied_runs.py FOLDER` writes a new set.
"""

import sys

import numpy as np

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=5)


def wave(x, t):
    return np.exp(1j * (x[0] - t)) + 0 * x[-1]


def sound(x, t):
    return dict.fromkeys(["p", "vx"], wave(x, t).real)


def bloch_sound(x, t):
    return dict.fromkeys(["p", "vx"], wave(x, t))


def carried(x, t):
    return {"u": wave(x, t).real}


def curved():
    def mapping(r):
        return r[0] + 0.1 * r[1] ** 2, r[1] / 2 + 0.1 * r[0] * r[1]

    mesh, sides = sf.StructuredMesh(mapping, (2, 1)), sf.Prescribed("p", sound)
    return sf.Semidiscretization(
        mesh, sf.Acoustics(), LOBATTO, sound, boundary_conditions=sides
    ), []


def adaptive():
    mesh = sf.TreeMesh(0, 2 * np.pi, periodic=True, refinement_level=3)
    amr = sf.AMRCallback(
        "value", base_level=3, max_level=4, max_threshold=0.8, adapt_initial_condition=False
    )
    return sf.Semidiscretization(mesh, sf.Advection(1), LOBATTO, carried), [amr]


def bloch():
    mesh = sf.TreeMesh(0, 2, 2, periodic=True)
    return sf.Semidiscretization(mesh, sf.Acoustics(), LOBATTO, bloch_sound, bloch=[1]), []


# Each has its exact solution.
CASES = {"curved": (curved, sound), "adaptive": (adaptive, carried), "bloch": (bloch, bloch_sound)}


def run(name, t_end, folder, restart=None):
    semi, callbacks = CASES[name][0]()
    callbacks += [
        sf.SaveSolutionCallback(dt=0.2, output_directory=folder),
        sf.SaveRestartCallback(dt=0.2, output_directory=folder, keep=1),
    ]
    return sf.solve(semi, (0, t_end), dt=0.0125, callbacks=callbacks, restart=restart)


if __name__ == "__main__":
    for name in CASES:
        run(name, 0.2, f"{sys.argv[1]}/{name}")
