"""Runs with auxiliary fields, whose checkpoints are kept in open_N/.

`python open_runs.py FOLDER` writes a new set.
"""

import sys

import numpy as np

import sbpfdec as sf

PULSE = sf.GaussianPulse(1, width=0.15, delay=0.6)
BLOCK = sf.Box((0, -0.5), (0.5, 0))
LOSSY = {
    "epsilon": [(BLOCK, 2.0)],
    "conductivity": [(BLOCK, 0.3)],
    "poles": [sf.Lorentz([(BLOCK, 1.5)], 4.0, 0.2), sf.Drude(3.0, 0.5, [(BLOCK, 1.0)])],
}


def plane(equation, source, **layer):
    return sf.Semidiscretization(
        sf.TreeMesh((-1, -1), (1, 1), 4),
        equation,
        sf.sbp_operator("lobatto", degree=2),
        boundary_conditions=sf.PML(0.5, 1e-2, **layer),
        sources=source,
        mass="narrow",
    )


def bump(x, t):
    return {"Bz": np.exp(-4 * (x[0] ** 2 + x[1] ** 2))}


CASES = {
    "te": lambda: plane(sf.MaxwellTE(**LOSSY), sf.PointSource((-0.2, 0.1), "Jx", PULSE), alpha=0.1),
    "tm": lambda: plane(sf.MaxwellTM(**LOSSY), sf.PointSource((-0.2, 0.1), "Jz", PULSE)),
    "plane_wave": lambda: plane(sf.Acoustics(), sf.PlaneWave(-0.25, "+x", PULSE)),
    "3d": lambda: sf.Semidiscretization(
        sf.TreeMesh((-1, -1, -1), (1, 1, 1), 2),
        sf.Maxwell3D(),
        sf.sbp_operator("lobatto", degree=2),
        bump,
        boundary_conditions={f"{axis}_neg": "pec" for axis in "xyz"}
        | {f"{axis}_pos": sf.PML(1, 1e-1) for axis in "xyz"},
    ),
}


if __name__ == "__main__":
    for name, case in CASES.items():
        saver = sf.SaveRestartCallback(output_directory=f"{sys.argv[1]}/{name}", keep=1)
        sf.solve(case(), (0, 1), dt=0.02, callbacks=saver)
