"""A plane wave meets a dielectric cylinder: the scattering cross-section against the Mie series."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.special import h1vp, hankel1, jv, jvp

import sbpfdec as sf

equation = "maxwell_tm"  # E along the cylinder; "maxwell_te" has H along it.
radius = 0.5
index = 1.6
elements = 12  # across the domain
degree = 5
t_end = 25.0
output_directory = "out/cylinder_scattering"
picture = True

frequencies = np.linspace(0.3, 1.1, 33)
pulse = sf.GaussianPulse(frequency=0.7, width=0.6)
operator = sf.sbp_operator("lobatto", degree=degree)
box = (-0.75, -0.75), (0.75, 0.75)
cylinder = [(sf.Cylinder((0, 0), radius), index**2)]
mesh = sf.fitted_mesh(
    (-2, -2), (2, 2), sf.equation(equation, epsilon=cylinder), 4 / elements, frame=0.75
)


def illuminated(epsilon):
    return sf.Semidiscretization(
        mesh,
        sf.equation(equation, epsilon=epsilon),
        operator,
        boundary_conditions=sf.PML(0.75),
        sources=sf.PlaneWave(-1.25, "+x", pulse),
    )


# Taking away the fields of a run without the cylinder leaves the scattered wave.
incident = sf.FluxCallback(frequencies, *box)
sf.solve(illuminated(1.0), (0.0, pulse.end_time + 2), callbacks=[incident])

semi = illuminated(cylinder)
scattered = sf.FluxCallback(frequencies, *box, subtract=incident, output_directory=output_directory)
field = "Ez" if equation == "maxwell_tm" else "Bz"
pixels = np.stack(np.meshgrid(*[np.linspace(-0.75, 1.25, 108), np.linspace(-1, 1, 108)]), axis=-1)
near_field = sf.FourierCallback(1.0, points=pixels, fields=field)
solution = sf.solve(semi, (0.0, t_end), callbacks=[scattered, *[near_field] * picture])
cross_section = scattered.flux / np.abs(pulse.spectrum(frequencies)) ** 2


def mie(frequency):
    """The scattered power per unit length, over the incident intensity."""
    k, n = 2 * np.pi * frequency, np.arange(-30, 31)[:, None]
    x, contrast = k * radius, index if equation == "maxwell_tm" else 1 / index
    value, slope = jv(n, index * x), contrast * jvp(n, index * x)
    coefficients = (value * jvp(n, x) - slope * jv(n, x)) / (
        value * h1vp(n, x) - slope * hankel1(n, x)
    )
    return 4 / k * (np.abs(coefficients) ** 2).sum(axis=0)


errors = cross_section / mie(frequencies) - 1
if sf.is_root():
    print(f"largest difference from the Mie series: {np.abs(errors).max():.3%}")

if picture and sf.is_root():
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    magnitude = np.abs(near_field.fields[field][0] / pulse.spectrum(1.0))
    image = left.imshow(magnitude, extent=(-0.75, 1.25, -1, 1), origin="lower", cmap="magma")
    left.add_patch(Circle((0, 0), radius, fill=False, color="white"))
    left.set(xlabel="x", ylabel="y", title=f"|{field}| at frequency 1")
    figure.colorbar(image)
    fine = np.linspace(*frequencies[[0, -1]], 300)
    right.plot(fine, mie(fine), color="0.5", label="Mie series")
    right.plot(frequencies, cross_section, "o", markersize=4, label="computed")
    right.set(xlabel="frequency", title="Scattering cross-section")
    right.legend()
    figure.savefig(Path(output_directory) / "cylinder_scattering.png")
