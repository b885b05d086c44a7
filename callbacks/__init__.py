"""Callbacks that watch, record and save a run."""

from sbpfdec.callbacks._analysis import AnalysisCallback
from sbpfdec.callbacks._callback import Callback
from sbpfdec.callbacks._invariants import DivergenceCallback, EnergyCallback
from sbpfdec.callbacks._reporting import ProgressCallback, SummaryCallback
from sbpfdec.callbacks._run import Run
from sbpfdec.callbacks._time_series import TimeSeriesCallback

__all__ = [
    "AnalysisCallback",
    "Callback",
    "DivergenceCallback",
    "EnergyCallback",
    "ProgressCallback",
    "Run",
    "SummaryCallback",
    "TimeSeriesCallback",
]
