"""What `solve` returns."""

import html
from dataclasses import dataclass

from sbpfdec.callbacks.callback import Callback
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.timeintegrators.integrator import TimeIntegrator


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The last state of a run.

    Attributes:
        u, t, steps: the state, its time, and the number of steps, those before a restart included.
        dt: the step, before any shortening.
        stopped: whether a callback or the wall time ended the run before the final time.
        semi, integrator, callbacks: what the run was made with.
    """

    u: Floats
    t: float
    steps: int
    dt: float
    stopped: bool
    semi: Semidiscretization
    integrator: TimeIntegrator
    callbacks: tuple[Callback, ...]

    def __repr__(self) -> str:
        return f"Solution({', '.join(f'{name}: {text}' for name, text in self.summary().items())})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in (self.summary() | self.semi.summary()).items()
        )
        return f"<table><caption>Solution</caption>{rows}</table>"

    def summary(self) -> dict[str, str]:
        return {
            "t": f"{self.t:g}" + " (stopped by a callback)" * self.stopped,
            "steps": f"{self.steps:,}",
            "integrator": repr(self.integrator),
            "fields": " ".join(self.semi.fields),
            "nodes": f"{self.semi.n_nodes:,}",
        }
