"""Materials and boundary data against exact solutions, at the design order."""

import numpy as np
import pytest

import sbpfdec as sf

KINDS = {"te": sf.MaxwellTE, "tm": sf.MaxwellTM, "3d": sf.Maxwell3D}
NAMES = {
    "te": ("Ex", "Ey", "Bz"),
    "tm": ("Ez", "Bx", "By"),
    "3d": ("Ex", "Ey", "Ez", "Bx", "By", "Bz"),
}
# Each operator with its design order: that of the interpolation of D.
OPERATORS = {
    "strand": (sf.sbp_operator("strand", order=6, points=12), 3),
    "lobatto": (sf.sbp_operator("lobatto", degree=4), 4),
}
CASES = [
    ("te", "strand", False),
    ("tm", "strand", False),
    ("te", "lobatto", True),
    ("tm", "lobatto", True),
    ("3d", "lobatto", False),
]
cases = pytest.mark.parametrize(("kind", "family", "hanging"), CASES)


def measured_order(equations, family, hanging, exact, conditions, sources=(), t_end=0.2):
    """On [-1, 1]ᵈ, and the error of all fields together on the finer mesh."""
    d, errors = equations.dimensions[0], []
    for elements in (2, 4) if d == 3 else (4, 8):
        refine = [((-0.5, -0.5), (0, 0.5))] if hanging else []
        mesh = sf.TreeMesh([-1] * d, [1] * d, elements=elements, refine=refine)
        operator = OPERATORS[family][0]
        semi = sf.Semidiscretization(
            mesh, equations, operator, exact, boundary_conditions=conditions, sources=sources
        )
        found = semi.errors(sf.solve(semi, (0, t_end), cfl=1).u, exact, t_end)
        errors.append(np.linalg.norm([found[f"l2_{name}"] for name in semi.fields]))
    return np.log2(errors[0] / errors[1]), errors[1]


def assert_converges(equations, family, *arguments, **options):
    order, error = measured_order(equations, family, *arguments, **options)
    assert order > OPERATORS[family][1] - 0.2
    assert error < 1e-2


def bump(x):
    return 2 + np.sin(x[0] + 2 * x[1] + sum(x[2:])) / 2


def tilted(x):
    """A tensor that couples x and y, and in 3D y and z too."""
    b, c = np.cos(x[0] - x[1]) / 2, 0.3 * (len(x) == 3)
    return [[bump(x), b, 0], [b, 3, c], [0, c, 1 + bump(x)]]


@cases
@pytest.mark.parametrize("material", [bump, tilted])
def test_smooth_materials(kind, family, hanging, material):
    """Currents that cancel the medium's own leave E and H of the vacuum's standing wave."""
    vacuum, d = KINDS[kind].solutions["standing_wave"], KINDS[kind].dimensions[0]
    omega, mu = np.sqrt(d) * np.pi, material if d == 2 else lambda x: 1.5

    def times(material, fields, given, made, x, less=0):
        matrix = material(x)
        if not isinstance(matrix, list):
            matrix = [[matrix * (i == j) for j in range(3)] for i in range(3)]
        vector = [fields.get(given + axis, 0) for axis in "xyz"]
        return {
            made + axis: sum(m * v for m, v in zip(row, vector, strict=True)) - less * own
            for axis, row, own in zip("xyz", matrix, vector, strict=True)
            if given + axis in fields
        }

    def exact(x, t):
        return vacuum(x, t) | times(mu, vacuum(x, t), "B", "B", x)

    def conductivity(x):
        return bump(x) - 1

    def sources(start):
        """For the part of the wave that goes as cos ω(t − start)."""

        def excess(x):
            fields = vacuum(x, start)
            return times(material, fields, "E", "J", x, 1) | times(mu, fields, "B", "M", x, 1)

        def conduction(x):
            return times(conductivity, vacuum(x, start), "E", "J", x)

        return [
            sf.DistributedSource(excess, lambda t: omega * np.sin(omega * (t - start))),
            sf.DistributedSource(conduction, lambda t: -np.cos(omega * (t - start))),
        ]

    equations = KINDS[kind](material, mu, conductivity)
    driving = sources(0) + sources(np.pi / 2 / omega)
    assert_converges(equations, family, hanging, exact, "pec", driving)


def plane_waves(kind, omega, waves):
    """The fields of waves (k, E, where): E exp(i k·x − iωt) at the points where `where(x)`."""

    def exact(x, t):
        fields = dict.fromkeys(NAMES[kind], 0.0)
        for k, e, where in waves:
            phase = np.exp(1j * (sum(a * b for a, b in zip(k, x, strict=False)) - omega * t))
            amplitudes = dict(zip(NAMES["3d"], [*e, *np.cross(k, e) / omega], strict=True))
            for name in fields:
                fields[name] = fields[name] + where(x) * (amplitudes[name] * phase).real
        return fields

    return exact


def fresnel(kind, omega, epsilon, mu):
    """A wave from the vacuum in x < 0 that meets the medium obliquely; in 3D, with both
    polarisations."""
    along = omega * np.array([0, 0.4, 0.3 * (kind == "3d")])
    ahead, across = np.array([1.0, 0, 0]), np.cross([1, 0, 0], along) / np.linalg.norm(along)
    k1, k2 = (np.sqrt(omega**2 * n2 - along @ along) for n2 in (1, epsilon * mu))
    waves = []
    for is_s in {"te": [False], "tm": [True], "3d": [False, True]}[kind]:
        ratio = k2 / k1 / (mu if is_s else epsilon)
        r = (1 - ratio) / (1 + ratio)
        for normal, amplitude, inside in ((k1, 1, False), (-k1, r, False), (k2, 1 + r, True)):
            k = along + normal * ahead
            e = across if is_s else -np.cross(k, across) / (omega * (epsilon if inside else 1))
            waves.append((k, amplitude * e, lambda x, inside=inside: (x[0] > 0) == inside))
    return plane_waves(kind, omega, waves)


@cases
@pytest.mark.parametrize("field", ["E", "H"])
def test_a_jump_on_element_faces_with_boundary_data(kind, family, hanging, field):
    """ε is a function, and μ a shape that counts the face to the other side. Hanging faces lie
    on the jump."""
    d, omega = KINDS[kind].dimensions[0], 0.8 if kind == "3d" else 2.0
    medium = sf.Box([0] + [-np.inf] * (d - 1), [np.inf] * d)
    equations = KINDS[kind](lambda x: np.where(x[0] > 0, 3, 1), [(medium, 1.5)])
    exact = fresnel(kind, omega, 3, 1.5)
    assert_converges(equations, family, hanging, exact, sf.Prescribed(field, exact))


@pytest.mark.parametrize(("kind", "family"), [("te", "strand"), ("3d", "lobatto")])
def test_a_plane_wave_in_a_crystal_with_mixed_boundary_data(kind, family):
    c = 0.4 * (kind == "3d")
    epsilon, k = np.array([[2, 0.7, c], [0.7, 3, -c], [c, -c, 4]]), np.array([2, 1.5, 3 * c])
    squares, vectors = np.linalg.eig(np.linalg.solve(epsilon, k @ k * np.eye(3) - np.outer(k, k)))
    fastest = squares.argmax()
    exact = plane_waves(kind, np.sqrt(squares[fastest]), [(k, vectors[:, fastest], lambda x: 1)])
    equations = KINDS[kind](epsilon)
    sides = ["x_neg", "y_neg", "x_pos", "y_pos", "z_neg", "z_pos"][: 2 * equations.dimensions[0]]
    conditions = {side: sf.Prescribed("EHH"[i % 3], exact) for i, side in enumerate(sides)}
    assert_converges(equations, family, False, exact, conditions)
