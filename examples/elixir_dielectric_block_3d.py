"""The resonances of a metal box with a dielectric block, from a pulse and from `eigenmodes`."""

import numpy as np

import sbpfdec as sf

epsilon = 6.0
degree = 4
t_end = 60.0
output_directory = "out/dielectric_block_3d"
picture = True

# The block stands on the floor, and its faces lie on element faces.
block = sf.Box((0.3, 0.5, 0), (0.7, 1.0, 0.4))
mesh = sf.TreeMesh.from_edges([[0, 0.3, 0.7, 1], [0, 0.5, 1.0, 1.5], [0, 0.4, 0.8]])
pulse = sf.GaussianPulse(frequency=0.55, width=1.0)
semi = sf.Semidiscretization(
    mesh,
    sf.Maxwell3D([(block, epsilon)]),
    sf.sbp_operator("lobatto", degree=degree),
    boundary_conditions="pec",
    sources=sf.PointSource((0.2, 0.3, 0.55), "Jz", pulse),
)

probe = sf.TimeSeriesCallback((0.8, 1.15, 0.3), "Ez", dt=0.1, output_directory=output_directory)
divergence = sf.DivergenceCallback(interval=100)
solution = sf.solve(semi, (0.0, t_end), callbacks=[probe, divergence, sf.ProgressCallback()])

t, signal = probe.history["t"], probe.history["Ez_0"]
late = t > pulse.end_time
heard = np.sort([one.frequency for one in sf.resonances(t[late], signal[late], band=(0.3, 0.72))])
modes = sf.eigenmodes(semi, 3)
print("from the pulse: f =", heard.round(6))
print("eigenmodes:     f =", (modes.frequencies / (2 * np.pi)).round(6))

if picture:
    lowest = modes.state(0, t=np.pi / 2 / modes.frequencies[0])  # when its energy is all in E
    sf.plot((semi, lowest), "|E|", at={"x": 0.5}, mesh=True, output=f"{output_directory}/E.png")
