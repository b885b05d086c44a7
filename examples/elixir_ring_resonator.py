"""A whispering-gallery mode of a dielectric ring, on a mesh that follows its surfaces."""

import sbpfdec as sf

# Bessel functions give f = 0.175779374 and Q = 1634.2 for the mode with five waves around.
size = 3.4
degree = 5
t_end = 350.0
output_directory = "out/ring_resonator"
picture = True

equations = sf.MaxwellTM([(sf.Cylinder((0, 0), 2), 3.4**2), (sf.Cylinder((0, 0), 1), 1)])
mesh = sf.fitted_mesh((-7, -7), (7, 7), equations, size, frame=2)
pulse = sf.GaussianPulse(frequency=0.176, width=20, delay=100)
semi = sf.Semidiscretization(
    mesh,
    equations,
    sf.sbp_operator("lobatto", degree=degree),
    boundary_conditions=sf.PML(2),
    sources=sf.PointSource((1.6, 0), "Jz", pulse),
)

probe = sf.TimeSeriesCallback((1.6, 0), "Ez", interval=20, output_directory=output_directory)
solution = sf.solve(semi, (0.0, t_end), sf.Leapfrog(), callbacks=[probe, sf.ProgressCallback()])

t, signal = probe.history["t"], probe.history["Ez_0"]
late = t > pulse.end_time
mode = sf.resonances(t[late], signal[late], band=(0.16, 0.19))[0]
if sf.is_root():
    print(f"f = {mode.frequency:.6f}, Q = {mode.q:.0f}")

if picture:
    sf.plot(
        solution,
        "Ez",
        region=((-4.5, -3), (4.5, 3)),
        mesh=True,
        output=f"{output_directory}/Ez.png",
    )
