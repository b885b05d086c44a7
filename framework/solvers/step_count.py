"""The warning for a run that would take an absurd number of steps."""

from collections.abc import Sequence

from sbpfdec.callbacks.callback import Callback
from sbpfdec.core.warnings import warn
from sbpfdec.schemes.fdec.linearization import LinearTerms
from sbpfdec.timeintegrators.explicit.groups import explicit_terms, find_groups
from sbpfdec.timeintegrators.step_control import Moment

_ABSURD = 1e8  # steps
_MANY = 1e6  # steps; absurd too if they are far more than the waves need, or the mesh is large
_ABSURD_WORK = 1e14  # steps times nodes: weeks
_NEEDLESS = 1000  # times the steps that the waves need


def warn_of_step_count(
    now: Moment, end: float, dt: float, given: str | None, callbacks: Sequence[Callback]
) -> None:
    """`given` names the argument that has set `dt`, if one has."""
    timed = min((one for one in callbacks if one.dt), key=lambda one: one.dt or 0, default=None)
    if timed and timed.dt and timed.dt < dt:
        dt, given = timed.dt, f"the dt of {timed!r}"
    count = (end - now.t) / dt
    if count < _MANY:
        return
    semi, system = now.semi, now.semi.scheme.system
    terms = LinearTerms(system) if system else None
    groups = find_groups(system) if system else None
    radius = terms.bound if terms else 0.0
    waves = explicit_terms(system, groups).bound if system and groups else radius
    is_needless = 0 < _NEEDLESS * waves * dt < 1 and not given
    if count < _ABSURD and not is_needless and count * semi.n_nodes < _ABSURD_WORK:
        return
    if given:
        cause = f"The step is set by {given}"
    elif radius > 3 * waves > 0 and dt * waves < 1:
        cause = (
            f"The step is limited by a term without derivatives, such as a conductivity, a pole or "
            f"a layer's damping, whose rate {radius:.3g} is {radius / waves:.2g} times that of "
            "the waves. Check its units: conductivity and frequencies are in the mesh's units, "
            "in which the speed of light is 1. Leapfrog() takes the waves' step at any damping"
        )
    else:
        place = f", fastest in {terms.fastest_element()}" if terms and radius else ""
        cause = f"The step is limited by the waves on this mesh{place}. Check the units of the span"
    warn(f"this run takes {count:.2g} steps of dt = {dt:.3g} to reach t = {end:g}. {cause}")
