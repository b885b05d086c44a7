"""A pulse meets a dielectric head-on: reflectance and transmittance against Fresnel's formula."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sbpfdec as sf

equation = "maxwell_te"  # or "maxwell_tm", "maxwell_3d"
index = 3.5
elements = 6  # per wavelength at frequency 1, in each medium
t_end = 16.0
output_directory = "out/fresnel"
picture = True

frequencies = np.linspace(0.6, 1.4, 17)
pulse = sf.GaussianPulse(frequency=1.0, width=0.7)

# Nothing varies across the wave, so one periodic element of degree 1 is enough there.
across = 2 if equation == "maxwell_3d" else 1
air = np.linspace(-3, 0, 3 * elements + 1)
glass = np.linspace(0, 1, round(index * elements) + 1)
mesh = sf.TreeMesh.from_edges(
    [np.union1d(air, glass), *[[0, 1]] * across], periodic=[False, *[True] * across]
)
operator = [sf.sbp_operator("lobatto", degree=degree) for degree in [8, *[1] * across]]

equations = sf.equation(equation, epsilon=lambda x: np.where(x[0] > 0, index**2, 1.0))
wave = sf.PlaneWave(-2.0, "+x", pulse, polarization="z" if equation == "maxwell_tm" else "y")
semi = sf.Semidiscretization(
    mesh, equations, operator, boundary_conditions="absorbing", sources=wave
)


def flux_through(x, name):
    lower, upper = (x, *[0] * across), (x, *[1] * across)
    return sf.FluxCallback(frequencies, lower, upper, name=name, output_directory=output_directory)


# The source is one-way, so only the reflected wave gets behind it.
reflected, transmitted = flux_through(-2.5, "reflected"), flux_through(0.5, "transmitted")
line = np.column_stack([np.linspace(-3, 1, 1001), np.full((1001, across), 0.5)])
field = "Ez" if equation == "maxwell_tm" else "Ey"
profile = sf.FourierCallback(1.0, points=line, fields=field)
solution = sf.solve(semi, (0.0, t_end), callbacks=[reflected, transmitted, profile])

incident = np.abs(pulse.spectrum(frequencies)) ** 2  # In air, through a unit area.
reflectance, transmittance = -reflected.flux / incident, transmitted.flux / incident
fresnel = ((index - 1) / (index + 1)) ** 2

if sf.is_root():
    print(f"R = {reflectance.mean():.8f}, Fresnel {fresnel:.8f}")
    print(f"largest error of R      {np.abs(reflectance - fresnel).max():.1e}")
    print(f"largest error of R + T  {np.abs(reflectance + transmittance - 1).max():.1e}")

if picture and sf.is_root():
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    phasor = profile.fields[field][0] / pulse.spectrum(1.0)
    left.axvspan(0, 1, color="0.9")
    left.axvline(wave.position, color="0.5", linestyle=":")
    left.plot(line[:, 0], phasor.real, label="real part")
    left.plot(line[:, 0], np.abs(phasor), label="magnitude")
    left.set(xlabel="x", xlim=(-3, 1), title=f"{field} at frequency 1; the source is at x = -2")
    left.legend(loc="upper right")
    right.hlines([fresnel, 1 - fresnel], *frequencies[[0, -1]], color="0.5", label="Fresnel")
    right.plot(frequencies, transmittance, "s", label="T")
    right.plot(frequencies, reflectance, "o", label="R")
    right.set(xlabel="frequency", ylim=(0, 1), title=f"Air to index {index:g}")
    right.legend(loc="upper center", ncols=3)
    figure.savefig(Path(output_directory) / "fresnel.png")
