"""Samples that the kernels collect between steps are those that Python would take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("ignore:.*incomplete spectrum")
PULSE = sf.GaussianPulse(1, 0.3, delay=0.3)
YEE, LOBATTO = sf.sbp_operator("strand", order=2, points=6), sf.sbp_operator("lobatto", degree=4)


def open_box(equations, operator, dimension=2, **options):
    mesh = sf.TreeMesh([-1] * dimension, [1] * dimension, 4)
    source = sf.PointSource(
        [0.1] * dimension, "Jz" if "Ez" in options.pop("has", "Ez") else "Jx", PULSE
    )
    return sf.Semidiscretization(
        mesh, equations, operator, boundary_conditions=sf.PML(0.5), sources=source, **options
    )


CASES = {
    "yee": lambda: open_box(sf.MaxwellTM(), YEE, mass="narrow"),
    "metal": lambda: open_box(
        sf.MaxwellTE(2, poles=sf.Drude(3, 1, [(sf.Sphere((0.2, 0), 0.25), 1)])), LOBATTO, has="Ex"
    ),
    "3d": lambda: open_box(sf.Maxwell3D(), YEE, 3, mass="narrow"),
}


class Counter(sf.Callback):
    batches = 0

    def after_batch(self, run):
        self.batches += 1


def monitors(dimension, in_python):
    def kind(base):
        """A subclass with a `__call__` of its own is called at every sample."""
        return (
            type("Own", (base,), {"__call__": lambda s, run: base.__call__(s, run)})
            if in_python
            else base
        )

    points = [[0.0] * dimension, [0.31] * dimension]
    return [
        kind(sf.TimeSeriesCallback)(points, output_directory=None),
        kind(sf.FourierCallback)([0.5, 1], points=points, interval=3, t_start=0.4),
        kind(sf.FluxCallback)(
            [1], [0.3] + [-0.2] * (dimension - 1), [0.3] + [0.2] * (dimension - 1)
        ),
        Counter(lambda _: None, dt=0.27),
    ]


def results(callbacks):
    series, fourier, flux, _ = callbacks
    return [*series.history.values(), *fourier.fields.values(), flux.flux]


@pytest.mark.parametrize("method", ["leapfrog", "ssprk33"])
@pytest.mark.parametrize("name", CASES)
def test_the_kernels_take_the_same_samples_in_few_batches(name, method):
    semi = CASES[name]()
    inside, outside = (monitors(semi.mesh.dimension, in_python) for in_python in (False, True))
    for callbacks in inside, outside:
        steps = sf.solve(semi, (0, 0.8), method, dt=0.008, callbacks=callbacks).steps
    assert inside[-1].batches < steps / 6 < outside[-1].batches / 5
    for found, expected in zip(results(inside), results(outside), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-11 * max(1, np.abs(expected).max()))


def test_they_do_not_depend_on_where_the_run_is_cut():
    semi, (whole, cut, resumed) = CASES["yee"](), (monitors(2, False) for _ in range(3))
    sf.solve(semi, (0, 0.8), "leapfrog", dt=0.008, callbacks=whole)
    sf.solve(semi, (0, 0.8), "leapfrog", dt=0.008, callbacks=[*cut, sf.SaveRestartCallback(7)])
    sf.solve(semi, (0, 0.8), "leapfrog", callbacks=resumed, restart="out/restart_000000049.h5")
    for expected, *others in zip(results(whole), results(cut), results(resumed), strict=True):
        for other in others:
            assert_array_equal(other, expected)


@pytest.mark.parametrize("in_python", [False, True])
def test_a_monitor_concludes_when_a_later_callback_stops_the_run(in_python):
    semi, (whole, stopped) = CASES["yee"](), (monitors(2, in_python) for _ in range(2))
    sf.solve(semi, (0, 0.6), dt=0.01, callbacks=whole)
    sf.solve(semi, (0, 9), dt=0.01, callbacks=[*stopped, sf.Callback(lambda run: run.steps == 60)])
    for found, expected in zip(results(stopped), results(whole), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-10)
