"""Viscous flow past a cylinder, on a curved mesh from a Gmsh file: a street of vortices forms."""

from importlib.resources import files

import numpy as np

import sbpfdec as sf

mesh_file = files("sbpfdec.examples") / "cylinder.msh"  # The diameter is 1.
degree = 3  # A higher one resolves the boundary layer better.
reynolds, mach = 100.0, 0.25
t_end = 70.0
output_directory = "out/cylinder_flow"
picture = True

stream = {"rho": 1.0, "vx": 1.0, "p": 1 / (1.4 * mach**2)}


def nudged_stream(x, t):
    """A gust behind the cylinder breaks the symmetry, so that the vortices come soon."""
    at_rest = np.exp(-4 * (np.hypot(*x) - 0.5))
    return stream | {"vx": 1 - at_rest, "vy": 0.5 * np.exp(-2 * ((x[0] - 2) ** 2 + x[1] ** 2))}


semi = sf.Semidiscretization(
    sf.read_mesh(mesh_file),
    sf.NavierStokes(viscosity=1 / reynolds),
    sf.sbp_operator("lobatto", degree=degree),
    nudged_stream,
    boundary_conditions={"cylinder": "no_slip", "far_field": sf.Dirichlet(stream)},
    surface_flux="hllc",
)
probe = sf.TimeSeriesCallback([(3.0, 0.0)], "vy", interval=10, output_directory=output_directory)
solution = sf.solve(semi, (0.0, t_end), callbacks=[probe, "progress"])

# The Strouhal number is the frequency at which vortices leave one side.
t, vy = probe.history["t"], probe.history["vy_0"]
rising = t[1:][(vy[:-1] < 0) & (vy[1:] >= 0) & (t[1:] > t_end / 2)]
if sf.is_root() and len(rising) > 1:
    print(f"Strouhal number: {1 / np.diff(rising).mean():.3f}")
if picture:
    view = {"region": ((-2, -3), (14, 3)), "mesh": True}
    sf.plot(solution, "vy", **view, output=f"{output_directory}/vy.png")
