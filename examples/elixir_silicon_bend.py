"""The transmission of a tight 90° bend in a silicon wire, in 3D."""

import numpy as np

import sbpfdec as sf

# It needs the extra `mesh`. Lengths are in µm.
radius, width, height = 1.0, 0.5, 0.22
size = 0.8
degree = 3
wavelengths = np.linspace(1.5, 1.6, 21)
output_directory = "out/silicon_bend"
picture = True

# The wire comes from the left along y = radius, turns around the origin, and leaves downward.
outer, inner = (
    [(r * np.cos(angle), r * np.sin(angle)) for angle in (np.pi / 2, np.pi / 4, 0)]
    for r in (radius + width / 2, radius - width / 2)
)
left, down = (
    [(-3, arc[0][1]) for arc in (inner, outer)],
    [(arc[2][0], -3) for arc in (outer, inner)],
)
wire = sf.Prism([*left, outer, *down, inner[::-1]], -height / 2, height / 2)
media = sf.Media("um", wavelengths)
core = media["silicon"]
cladding = media["silica"]
equations = sf.Maxwell3D(epsilon=sf.Shapes(cladding, [(wire, core)]))

# The TE mode is even about the wire's middle, so the upper half will do, over a magnetic wall.
layers = dict.fromkeys(("x_neg", "x_pos", "y_neg", "y_pos", "z_pos"), 0.5)
side = radius + 1.5
mesh = sf.fitted_mesh((-1.2, -1.2, 0), (side, side, 1.2), equations, size, frame=layers)
sides = {name: sf.PML(thickness) for name, thickness in layers.items()} | {"z_neg": "pmc"}
operator = sf.sbp_operator("lobatto", degree=degree)
semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions=sides)

ports = [
    sf.Port((-0.2, -0.2, 0), (-0.2, side, 1.2), "+x"),
    sf.Port((-0.2, -0.2, 0), (side, -0.2, 1.2), "+y"),
]
modes = sf.waveguide_modes(semi, ports[0], 1 / 1.55)
result = sf.s_parameters(
    semi, ports, 1 / wavelengths, inputs=0, tolerance=1e-3, integrator=sf.Leapfrog()
)
reflected, transmitted = abs(result.s[len(wavelengths) // 2, :, 0]) ** 2
if sf.is_root():
    print(modes)
    print(f"at 1.55 um, the bend loses {-10 * np.log10(transmitted):.3f} dB", end=" ")
    print(f"and reflects {10 * np.log10(reflected):.0f} dB")

if picture:
    sf.plot(semi, callbacks=ports, at={"z": 0}, output=f"{output_directory}/setup.png")
    sf.plot(modes, output=f"{output_directory}/mode.png")
    sf.plot(result, output=f"{output_directory}/s.png")
