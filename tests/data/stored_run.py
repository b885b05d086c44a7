"""The run whose files are kept in version_N/. `python stored_run.py FOLDER` writes a new set."""

import sys

import numpy as np

import sbpfdec as sf


def wave(x, t):
    return {"Bz": np.sin(np.pi * (x[0] - t)), "Ey": np.sin(np.pi * (x[0] - t))}


def run(t_end, folder, restart=None):
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (2, 1), (2, 1), periodic=True, refine=[((0, 0), (1, 1))]),
        sf.MaxwellTE(),
        [sf.sbp_operator("lobatto", degree=7), sf.sbp_operator("lobatto", degree=2)],
        wave,
        sources=sf.PointSource((0.3, 0.4), "Jx", sf.GaussianPulse(1, width=0.05, delay=0.7)),
    )
    callbacks = [
        sf.TimeSeriesCallback([(0.2, 0.3)], "Bz", dt=0.25, output_directory=None),
        sf.FourierCallback(0.5, points=[(0.2, 0.3)], fields="Bz"),
        sf.SaveSolutionCallback(dt=0.25, output_directory=folder),
        sf.SaveRestartCallback(dt=0.25, output_directory=folder, keep=1),
    ]
    return sf.solve(semi, (0, t_end), dt=0.005, callbacks=callbacks, restart=restart)


if __name__ == "__main__":
    run(0.25, sys.argv[1])
