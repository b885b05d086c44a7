"""`s_parameters`: a device's scattering matrix.

Each channel is driven in turn, and the waves that go in (A) and come out (B) are measured at all
ports. Then S = B A⁻¹, which needs no normalisation run, and from which the reflections of the
absorbing layers behind the ports drop out.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.callbacks.monitors.mode_amplitudes import positive
from sbpfdec.core import checks, overrides
from sbpfdec.core.arguments import entries
from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.prescribed import Prescribed
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.ports.port import Port, checked_port
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.ports.experiment import Experiment
from sbpfdec.solvers.ports.network import SParameters
from sbpfdec.solvers.ports.status import Status
from sbpfdec.timeintegrators.integrator import TimeIntegrator

_LONGEST_RUN = 2000  # periods, by default
_IMPLAUSIBLE = 0.01  # so far from reciprocal or passive, a result is in doubt
_OPEN_END = 0.3  # no absorbing layer reflects so much


def s_parameters(
    semi: Semidiscretization,
    ports: Sequence[Port],
    frequencies: ArrayLike,
    *,
    method: str = "auto",
    inputs: Sequence[int] | int | None = None,
    tolerance: float = 1e-4,
    max_time: float | None = None,
    integrator: TimeIntegrator | str | None = None,
    dt: float | None = None,
    cfl: float | None = None,
    progress: bool = True,
) -> SParameters:
    """The scattering matrix between the modes of `ports`. `semi`'s own sources play no part.

    Args:
        frequencies: f = ω/2π, one or several.
        method: "harmonic" factorises the system at some of the frequencies and interpolates
            between them; "pulses" makes a run in time for each input. "auto" takes the one that
            looks cheaper.
        inputs: the channels to drive, counted from 0 through the ports' modes; by default all.
        tolerance: the error of S that the interpolation, or the end of a run, may add.
        max_time: when a run ends if its fields have not decayed; by default after 2000 periods.
        integrator, dt, cfl: those of the runs, as for `solve`.
        progress: whether to show a bar, if standard error is a terminal.
    """
    given, f = _checked_ports(ports), positive(frequencies)
    method = checks.choice("method", method, ("auto", "harmonic", "pulses"))
    driven = _checked_inputs(inputs, sum(port.modes for port in given))
    if (tolerance := checks.positive("tolerance", tolerance)) >= 1:
        raise ValueError(f"tolerance must be below 1, got {tolerance!r}")
    end = _LONGEST_RUN / f.mean() if max_time is None else checks.positive("max_time", max_time)
    distinct, order = np.unique(f, return_inverse=True)
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    overrides.current().on_solve(semi, given)
    experiment = Experiment(semi, given, distinct, driven, tolerance)
    if not semi.scheme.is_linear:
        raise ValueError(f"s_parameters needs a linear equation, but {semi.scheme.title} is not")
    for side, condition in semi.boundary_conditions.items():
        if isinstance(condition, Prescribed):
            raise ValueError(
                f"s_parameters needs sides that drive nothing, but {side} is Prescribed"
            )
    check_media(semi.equations, f, "s_parameters")
    if method == "auto":
        is_stepped = any(option is not None for option in (integrator, dt, cfl))
        method = "pulses" if is_stepped or experiment.pulses_are_cheaper() else "harmonic"
    with Status(checks.flag("progress", progress) and semi.scheme.world.is_root) as status:
        if method == "harmonic":
            columns = experiment.by_factorisation(status)
        else:
            stepping = {"integrator": integrator, "dt": dt, "cfl": cfl}
            columns = experiment.by_pulses(end, stepping, status)
    s = np.full((len(f), columns.shape[1], columns.shape[1]), complex(math.nan, math.nan))
    s[:, :, driven] = columns[order]
    unit = next((medium.unit for medium in getattr(semi.equations, "media", ())), None)
    result = SParameters(f, s, given, tuple(driven), method, unit)
    _warn_of_doubts(result, experiment.intrusions, tolerance)
    return result


def _warn_of_doubts(result: SParameters, intrusions: Floats, tolerance: float) -> None:
    # Only the whole matrix is corrected for what comes back from behind the ports.
    limit = _OPEN_END if len(result.inputs) == len(result.channels) else 3 * _IMPLAUSIBLE
    error = np.nanmax([result.reciprocity_error, result.passivity_error])
    if intrusions.max() > limit:
        port = result.ports[result.channels[int(intrusions.argmax())][0]]
        warn(
            f"a wave of {intrusions.max():.0%} comes in through {port!r} while another port is "
            "driven. Check that its direction points into the device, and that its guide ends "
            "in an absorbing layer"
        )
    elif error > max(_IMPLAUSIBLE, 10 * tolerance):
        warn(
            f"{result!r} is implausible. Check that the ports are wide enough, that no two of "
            "them share a guide, and that the mesh is fine enough"
        )


def _checked_ports(ports: object) -> tuple[Port, ...]:
    items = [ports] if isinstance(ports, Port) else entries(ports)
    if not items:
        raise TypeError(f"ports must be a list of Ports, got {ports!r}")
    result = tuple(checked_port(f"ports[{k}]", item) for k, item in enumerate(items))
    for k, port in enumerate(result):
        if port in result[:k]:
            raise ValueError(f"ports must differ, but ports[{k}] repeats {port!r}")
    return result


def _checked_inputs(inputs: object, count: int) -> list[int]:
    items = range(count) if inputs is None else entries(inputs) or [inputs]
    result = sorted({checks.integer("each of inputs", item, 0) for item in items})
    if result[-1] >= count:
        raise ValueError(f"inputs must count the {count} channels from 0, got {inputs!r}")
    return result
