"""Histories of the energy and the divergence."""

from collections.abc import Mapping

from sbpfdec.callbacks.analysis.recorder import Recorder
from sbpfdec.callbacks.run import Run


class EnergyCallback(Recorder):
    """Records the column "energy"; with an `output_directory`, in energy.csv too."""

    _file_name = "energy.csv"

    def _measure(self, run: Run) -> Mapping[str, float]:
        return {"energy": run.semi.scheme.energy(run.u, run.t)}


class DivergenceCallback(Recorder):
    """Records the column "divergence"; with an `output_directory`, in divergence.csv too."""

    _file_name = "divergence.csv"

    def prepare_run(self, run: Run) -> None:
        super().prepare_run(run)
        run.semi.divergence(run.u)  # It refuses a conservation law that has none.

    def _measure(self, run: Run) -> Mapping[str, float]:
        return {"divergence": run.semi.scheme.divergence(run.u)}
