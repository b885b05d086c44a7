"""A plane pulse crosses a patch that is refined twice, with hanging faces all around it."""

import numpy as np

import sbpfdec as sf

elements = 8
t_end = 2.0
refine = [((-0.5, -0.5), (0.5, 0.5)), ((-0.25, -0.25), (0.25, 0.25))]
output_directory = "out/refined_patch"
pictures = True


def pulse(x, t):
    """Starts at x = -1 and moves to the right, around the periodic box."""
    distance = (x[0] - t) % 2 - 1
    profile = np.exp(-((distance / 0.25) ** 2))
    return {"Ey": profile, "Bz": profile}


operator = sf.sbp_operator("strand", order=6, points=12)
mesh = sf.TreeMesh((-1, -1), (1, 1), elements=elements, periodic=True, refine=refine)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, pulse)

analysis = sf.AnalysisCallback(exact=pulse, dt=0.5, output_directory=output_directory)


def draw(run):
    sf.plot(run, "Bz", mesh=True, output=f"{output_directory}/Bz_t{run.t:.2f}.png")


callbacks = [analysis, sf.ProgressCallback()]
if pictures:
    callbacks.append(sf.Callback(draw, dt=0.8))
solution = sf.solve(semi, (0.0, t_end), callbacks=callbacks)
