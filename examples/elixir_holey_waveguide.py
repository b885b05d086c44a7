"""The resonance of a cavity between two rows of holes in a dielectric waveguide."""

import numpy as np

import sbpfdec as sf

# After Meep's tutorial. Meep 1.25 finds f = 0.23493 and Q = 379 at resolution 80.
holes = (0.7, 1.7, 2.7)
points = 9
t_end = 200.0
output_directory = "out/holey_waveguide"
picture = True

guide = sf.Box((-np.inf, -0.6), (np.inf, 0.6))
equations = sf.MaxwellTE([(guide, 13), *((sf.Cylinder((x, 0), 0.36), 1) for x in holes)])

# Hz is even in x and y, so a quarter of the cell will do, with metal on the mirror planes.
# The guide's surface and the layers' edges lie on element faces; the holes cut elements,
# which limits the order to two, so the operator has no more than that.
mesh = sf.TreeMesh.from_edges([[0, 0.6, 1.2, 1.8, 2.4, 3.2, 4.2, 5.2, 6.2], [0, 0.6, 1.2, 2, 3]])
sides = {"x_neg": "pec", "y_neg": "pec", "x_pos": sf.PML(1), "y_pos": sf.PML(1)}
pulse = sf.GaussianPulse(frequency=0.25, width=5)
semi = sf.Semidiscretization(
    mesh,
    equations,
    sf.sbp_operator("strand", order=2, points=points),
    boundary_conditions=sides,
    sources=sf.PointSource((0, 0), "Mz", pulse),
    mass="narrow",
)

probe = sf.TimeSeriesCallback((0.1, 0.1), "Bz", interval=10, output_directory=output_directory)
solution = sf.solve(semi, (0.0, t_end), callbacks=[probe, sf.ProgressCallback()])

t, signal = probe.history["t"], probe.history["Bz_0"]
late = t > pulse.end_time
mode = max(sf.resonances(t[late], signal[late], band=(0.2, 0.3)), key=lambda one: one.q)
if sf.is_root():
    print(f"f = {mode.frequency:.6f}, Q = {mode.q:.1f}")

if picture:
    sf.plot(solution, "Bz", mesh=True, output=f"{output_directory}/Bz.png")
