import io
import sys

import numpy as np
import pytest
import skrf

import sbpfdec as sf
from sbpfdec.solvers.ports.network import SParameters
from sbpfdec.solvers.ports.rational import adaptive_sweep

INF = np.inf
BAND = np.linspace(0.9, 1.1, 21) / 1.55
METHODS = ["harmonic", "pulses"]


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def facing(x, dimension=2, modes=1):
    rest = np.full(dimension - 1, INF)
    return [
        sf.Port((s * x, *-rest), (s * x, *rest), direction, modes)
        for s, direction in ((-1, "+x"), (1, "-x"))
    ]


def slab(equations=sf.MaxwellTE, core=8.0, extra=(), degree=7):
    epsilon = sf.Shapes(2.1, [(sf.Box((-INF, -0.2), (INF, 0.2)), core), *extra])
    edges = [np.arange(-2, 2.1, 0.5), [-2.5, -1.7, -0.7, -0.2, 0.2, 0.7, 1.7, 2.5]]
    return sf.Semidiscretization(
        sf.TreeMesh.from_edges(edges),
        equations(epsilon=epsilon),
        lobatto(degree),
        boundary_conditions=sf.PML(0.5),
    )


def delay(semi, port, length):
    index = sf.waveguide_modes(semi, port, BAND).effective_index[:, 0]
    return np.exp(2j * np.pi * BAND * index * length)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("equations", [sf.MaxwellTE, sf.MaxwellTM])
def test_a_straight_guide_in_2d(equations, method):
    semi, ports = slab(equations), facing(0.8)
    result = sf.s_parameters(semi, ports, BAND, method=method)
    assert np.abs(result.s[:, [0, 1], [0, 1]]).max() < 10 ** (-60 / 20)
    assert np.abs(result.s[:, [0, 1], [1, 0]]) == pytest.approx(1, abs=1e-4)
    assert result.s[:, 1, 0] == pytest.approx(delay(semi, ports[0], 1.6), abs=2e-4)
    assert (result.method, result.passivity_error < 1e-4) == (method, True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_straight_silicon_wire_in_3d(method):
    """A quarter of it, between the mirror planes of its TE mode."""
    media = sf.Media("um", 1 / BAND)
    wire = sf.Box((-INF, -0.25, -0.11), (INF, 0.25, 0.11))
    equations = sf.Maxwell3D(epsilon=sf.Shapes(media["silica"], [(wire, media["silicon"])]))
    edges = [np.linspace(-1.05, 1.05, 8), [0, 0.25, 0.6, 1.1, 1.6], [0, 0.11, 0.45, 1, 1.5]]
    sides = {
        side: sf.PML(0.3 if side[0] == "x" else 0.5)
        for side in ("x_neg", "x_pos", "y_pos", "z_pos")
    }
    semi = sf.Semidiscretization(
        sf.TreeMesh.from_edges(edges),
        equations,
        [lobatto(5), lobatto(3), lobatto(3)],
        boundary_conditions=sides | {"y_neg": "pec", "z_neg": "pmc"},
    )
    ports = facing(0.45, 3)
    result = sf.s_parameters(semi, ports, BAND, method=method, tolerance=3e-4)
    assert np.abs(result.s[:, 0, 0]).max() < 10 ** (-45 / 20)
    assert np.abs(result.s[:, 1, 0]) == pytest.approx(1, abs=1e-3)
    assert result.s[:, 1, 0] == pytest.approx(delay(semi, ports[0], 0.9), abs=2e-3)
    assert result.unit == "um"


@pytest.mark.parametrize(("dimension", "method"), [(2, "pulses"), (2, "harmonic"), (3, "auto")])
def test_a_dielectric_step_in_a_metal_guide(dimension, method):
    f, filled = np.linspace(0.72, 0.88, 33), sf.Box((0, -INF, -INF)[:dimension], [INF] * dimension)
    mesh = sf.TreeMesh((-3, 0, 0)[:dimension], (3, 1, 0.4)[:dimension], (12, 1, 1)[:dimension])
    sides = {side: sf.PML(1) if side[0] == "x" else "pec" for side in mesh.sides}
    equations = (sf.MaxwellTM if dimension == 2 else sf.Maxwell3D)(epsilon=[(filled, 2.25)])
    operators = [lobatto(degree) for degree in (7, 7, 1)[:dimension]]
    semi = sf.Semidiscretization(mesh, equations, operators, boundary_conditions=sides)
    # The second port lies on the step itself.
    ports = [facing(0.8, dimension)[0], facing(0, dimension)[1]]
    result = sf.s_parameters(semi, ports, f, method=method)
    empty, full = (np.sqrt(epsilon * (2 * np.pi * f) ** 2 - np.pi**2) for epsilon in (1, 2.25))
    r, t = (empty - full) / (empty + full), 2 * np.sqrt(empty * full) / (empty + full)
    turn = np.exp(0.8j * empty)
    exact = np.moveaxis([[r * turn**2, t * turn], [t * turn, -r]], -1, 0)
    assert result.s == pytest.approx(exact, abs=1e-4)


@pytest.fixture(scope="module")
def notched():
    """A guide with two modes, and a lossy notch that mixes them."""
    mesh = sf.TreeMesh((-3, 0), (3, 1), (12, 2))
    notch = sf.Box((-0.5, 0), (0, 0.5))
    return sf.Semidiscretization(
        mesh,
        sf.MaxwellTE(epsilon=[(notch, 2.0)], conductivity=[(notch, 0.5)]),
        lobatto(6),
        boundary_conditions={side: sf.PML(1) if side[0] == "x" else "pec" for side in mesh.sides},
    )


def test_both_methods_agree_and_are_reciprocal_with_several_modes(notched, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    f, ports = np.linspace(0.8, 0.7, 41), facing(1.5, modes=2)
    harmonic, pulses = (sf.s_parameters(notched, ports, f, method=method) for method in METHODS)
    assert harmonic.s == pytest.approx(pulses.s, abs=1e-4)
    assert harmonic.channels == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert np.abs(harmonic.s[:, 3, 0]).min() > 0.1
    assert max(harmonic.reciprocity_error, pulses.reciprocity_error) < 1e-4
    assert harmonic.passivity_error == 0
    assert "S-parameters" in sys.stderr.getvalue()
    assert harmonic.s[7] == pytest.approx(sf.s_parameters(notched, ports, f[7]).s[0], abs=1e-4)
    magnitudes, _ = sf.plot(harmonic, "S41").axes
    assert magnitudes.lines[0].get_ydata() == pytest.approx(
        20 * np.log10(abs(harmonic.s[::-1, 3, 0]))
    )


def test_two_ranks_find_the_same_matrix(notched, mpiexec):
    script = """
import numpy as np, sbpfdec as sf
mesh, notch = sf.TreeMesh((-3, 0), (3, 1), (12, 2)), sf.Box((-0.5, 0), (0, 0.5))
equations = sf.MaxwellTE(epsilon=[(notch, 2.0)], conductivity=[(notch, 0.5)])
sides = {side: sf.PML(1) if side[0] == "x" else "pec" for side in mesh.sides}
operator = sf.sbp_operator("lobatto", degree=6)
semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions=sides)
ports = [sf.Port((x, 0), (x, 1), direction) for x, direction in ((-1.5, "+x"), (1.5, "-x"))]
sf.s_parameters(semi, ports, 0.3).write_touchstone("ranks", "mm")
"""
    done = mpiexec(2, "-c", script)
    assert done.returncode == 0, done.stderr
    serial = sf.s_parameters(notched, facing(1.5), 0.3)
    assert skrf.Network("ranks.s2p").s.conj() == pytest.approx(serial.s, abs=2e-4)


def test_one_input_gives_one_column(notched):
    ports = facing(1.5, modes=2)
    whole, part = (sf.s_parameters(notched, ports, 0.75, inputs=k) for k in (None, 2))
    assert part.s[..., 2] == pytest.approx(whole.s[..., 2], abs=1e-3)
    assert np.isnan(part.s[..., [0, 1, 3]]).all()
    with pytest.raises(ValueError, match="needs the whole matrix"):
        part.write_touchstone("part", "mm")


def test_a_mode_source_drives_a_harmonic_solve():
    semi, (port, _) = slab(), facing(0.8)
    source = sf.ModeSource(port, sf.GaussianPulse(0.645, bandwidth=0.2))
    driven = sf.Semidiscretization(
        semi.mesh, semi.equations, semi.operators, boundary_conditions=sf.PML(0.5), sources=source
    )
    monitor = sf.ModeCallback(BAND[::10], sf.Port((0, -INF), (0, INF), "+x"))
    sf.solve_harmonic(driven, BAND[::10], monitor)
    assert monitor.forward[:, 0] == pytest.approx(delay(semi, port, 0.8)[::10], abs=1e-4)
    with pytest.raises(ValueError, match=r"has its mode for the frequencies from 0.545 to 0.745"):
        sf.solve_harmonic(driven, 0.9)


def test_a_sweep_needs_few_solves_and_finds_a_narrow_resonance():
    x, solved = np.linspace(1, 1.1, 400), []

    def exact(f):
        return np.array([np.exp(150j * f) * (1 - 2e-4j / (f - 1.0312 + 4e-4j)), 0.1 * f])

    found = adaptive_sweep(lambda f: solved.append(f) or exact(f), x, 1e-4)
    assert found == pytest.approx(exact(x).T, abs=1e-4)
    assert len(solved) < 25


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_scikit_rf_finds_the_same_network(count):
    rng, f = np.random.default_rng(count), np.array([0.66, 0.65, 0.64])
    s = rng.normal(size=(3, count, count)) + 1j * rng.normal(size=(3, count, count))
    ports = tuple(sf.Port((k, 0), (k, 1), "+x") for k in range(count))
    result = SParameters(f, s, ports, tuple(range(count)), "pulses")
    network = skrf.Network(str(result.write_touchstone("out/device", "um")))
    assert network.f == pytest.approx(299_792_458 * f[::-1] / 1e-6)
    assert network.s == pytest.approx(s[::-1].conj())
    with pytest.raises(ValueError, match=rf"must end in \.s{count}p"):
        result.write_touchstone("device.s7p", "um")
    with pytest.raises(ValueError, match="give the unit of length"):
        result.write_touchstone("device")


def test_a_line_delays_in_engineerings_sign():
    mesh = sf.TreeMesh((-30, 0), (30, 5), (6, 1))
    sides = {side: sf.PML(10) if side[0] == "x" else "pec" for side in mesh.sides}
    semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), lobatto(7), boundary_conditions=sides)
    result = sf.s_parameters(semi, facing(10), np.linspace(0.03, 0.04, 11))
    network = skrf.Network(str(result.write_touchstone("line.s2p", "mm")))
    seconds = 0.02 / 299_792_458
    assert network.s[:, 1, 0] == pytest.approx(np.exp(-2j * np.pi * network.f * seconds), abs=1e-5)


def test_doubtful_and_bad_arguments(notched):
    left, right = facing(1.5)
    with pytest.warns(sf.SetupWarning, match="Check that its direction points into the device"):
        sf.s_parameters(notched, [left, sf.Port(right.lower, right.upper, "+x")], 0.3)
    with pytest.warns(sf.SetupWarning, match="incomplete|energy left"):
        sf.s_parameters(notched, left, 0.3, method="pulses", max_time=120)
    for arguments, message in [
        ({"ports": [left, left]}, r"ports\[1\] repeats"),
        ({"ports": facing(2.5)}, "lies in an absorbing layer"),
        ({"ports": facing(1.5, modes=2)}, "asked for 2 modes"),
        ({"inputs": [2]}, "must count the 2 channels from 0"),
        ({"method": "fast"}, "unknown method"),
        ({"frequencies": [-1]}, "must be a positive number"),
    ]:
        with pytest.raises(ValueError, match=message):
            sf.s_parameters(notched, **{"ports": [left, right], "frequencies": 0.3} | arguments)
