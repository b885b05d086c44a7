"""The four-port scattering matrix of a directional coupler, from its GDSII layout."""

from pathlib import Path

import numpy as np

import sbpfdec as sf

# It needs the extras `layout` and `mesh`. Lengths are in µm.
degree = 7
wavelengths = np.linspace(1.5, 1.6, 51)
output_directory = "out/directional_coupler"
picture = True


def coupler(cell):
    """The set-up and the ports. In 2D, the core has the index of a 220 nm film of silicon."""
    layout = sf.read_layout(Path(__file__).with_name("coupler.gds"), cell)
    equations = sf.MaxwellTE(epsilon=sf.Shapes(1.444**2, layout.stack({1: 2.85**2})))
    end = layout.upper[0] - 1.5
    frame = {"x_neg": 2.2, "x_pos": 2.2, "y_neg": 0.8, "y_pos": 0.8}
    mesh = sf.fitted_mesh((-end, -3), (end, 3), equations, size=2.0, frame=frame)
    operator = sf.sbp_operator("lobatto", degree=degree)
    semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions=sf.PML(0.8))
    ports = [
        sf.Port((x, low), (x, low + 2.2), direction)
        for x, direction in ((1.5 - end, "+x"), (end - 1.5, "-x"))
        for low in (0, -2.2)
    ]
    return semi, ports


semi, ports = coupler("long")
result = sf.s_parameters(semi, ports, 1 / wavelengths)
result.write_touchstone(f"{output_directory}/coupler.s4p", unit="um")

# A check. The pair of guides has an even and an odd mode, which get out of step by 2π over the
# beat length. The cell "short" has the same bends, and 3 µm less between them.
middle = len(wavelengths) // 2
f = result.frequencies[middle]
short = sf.s_parameters(*coupler("short"), f)
(through, crossed), (t, c) = result.s[middle, 2:, 0], short.s[0, 2:, 0]
beat_length = (
    2 * np.pi * 3 / np.angle((through + crossed) / (through - crossed) * (t - c) / (t + c))
)
pair = sf.waveguide_modes(semi, sf.Port((0, -2.2), (0, 2.2), "+x", modes=2), f)
expected = 1 / (f * np.ptp(pair.effective_index))
if sf.is_root():
    print(result)
    print(f"at {1 / f:.3g} um, {abs(crossed) ** 2:.1%} of the power crosses over")
    print(f"the beat length is {beat_length:.2f} um, and the supermodes give {expected:.2f} um")

if picture:
    sf.plot(semi, callbacks=ports, output=f"{output_directory}/setup.png")
    sf.plot(result, output=f"{output_directory}/s.png")
