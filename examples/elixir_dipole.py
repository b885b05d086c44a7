"""A point current radiates into open space: its field against the Green's function."""

import numpy as np
from scipy.special import hankel1

import sbpfdec as sf

component = "Jy"  # "Jx" and "Jy" drive TE waves, "Jz" drives TM waves.
position = (0.13, 0.21)
elements = 12
operator = sf.sbp_operator("lobatto", degree=7)
mass = "collocated"  # A "strand" operator needs "narrow" with a point source.
t_end = 15.0
output_directory = "out/dipole"
picture = True

frequency = 1.0
pulse = sf.GaussianPulse(frequency, width=0.8)
equations, field = (sf.MaxwellTM(), "Ez") if component == "Jz" else (sf.MaxwellTE(), "Bz")
semi = sf.Semidiscretization(
    sf.TreeMesh((-3, -3), (3, 3), elements=elements),
    equations,
    operator,
    boundary_conditions=sf.PML(1.0),
    sources=sf.PointSource(position, component, pulse),
    mass=mass,
)

# Three circles around the source, from one wavelength outward.
angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
radii = np.array([[1.0], [1.35], [1.7]])
circles = position + np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
monitor = sf.FourierCallback(frequency, points=circles, output_directory=output_directory)
divergence = sf.DivergenceCallback(interval=50)


def draw(run):
    if run.t > 0 and not run.is_last:
        sf.plot(run, field, limits=0.6, output=f"{output_directory}/{field}.png")


callbacks = [monitor, divergence]
if picture:
    callbacks.append(sf.Callback(draw, dt=pulse.delay + 1.25))
solution = sf.solve(semi, (0.0, t_end), callbacks=callbacks)

# The fields of a unit current that goes as exp(-iωt).
k = 2 * np.pi * frequency
green = {
    "Jx": 1j * k / 4 * hankel1(1, k * radii) * np.sin(angles),
    "Jy": -1j * k / 4 * hankel1(1, k * radii) * np.cos(angles),
    "Jz": -k / 4 * hankel1(0, k * radii),
}[component]
response = monitor.fields[field][0] / pulse.spectrum(frequency)
errors = np.abs(response - green).max(axis=1) / np.abs(green).max(axis=1)

if sf.is_root():
    for radius, error in zip(radii.ravel(), errors, strict=True):
        print(f"relative error of {field} at distance {radius:.2f}: {error:.1e}")
