"""The resonance of a cavity between two rows of holes in a dielectric waveguide."""

import numpy as np

import sbpfdec as sf

# After Meep's tutorial. Finite elements of order 8 give f = 0.2350875 and Q = 382.06.
holes = (0.7, 1.7, 2.7)
size = 2.0  # of an element in air
points = 6  # along each of its edges
t_end = 200.0
output_directory = "out/holey_waveguide"
picture = True

guide = sf.Box((-np.inf, -0.6), (np.inf, 0.6))
equations = sf.MaxwellTE([(guide, 13), *((sf.Cylinder((x, 0), 0.36), 1) for x in holes)])

# Hz is even in x and y, so a quarter of the cell will do, with metal on the mirror planes.
mesh = sf.fitted_mesh((0, 0), (6.2, 3), equations, size, frame={"x_pos": 1, "y_pos": 1})
sides = {"x_neg": "pec", "y_neg": "pec", "x_pos": sf.PML(1), "y_pos": sf.PML(1)}
pulse = sf.GaussianPulse(frequency=0.25, width=5)
semi = sf.Semidiscretization(
    mesh,
    equations,
    sf.sbp_operator("lobatto", degree=points - 1),
    boundary_conditions=sides,
    sources=sf.PointSource((0, 0), "Mz", pulse),
)

probe = sf.TimeSeriesCallback((0.1, 0.1), "Bz", interval=10, output_directory=output_directory)
solution = sf.solve(semi, (0.0, t_end), sf.Leapfrog(), callbacks=[probe, sf.ProgressCallback()])

t, signal = probe.history["t"], probe.history["Bz_0"]
late = t > pulse.end_time
mode = max(sf.resonances(t[late], signal[late], band=(0.2, 0.3)), key=lambda one: one.q)
if sf.is_root():
    print(f"f = {mode.frequency:.6f}, Q = {mode.q:.1f}")

if picture:
    sf.plot(solution, "Bz", mesh=True, output=f"{output_directory}/Bz.png")
