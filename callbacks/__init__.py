"""Callbacks that watch, record and save a run."""

from sbpfdec.callbacks._analysis import AnalysisCallback
from sbpfdec.callbacks._callback import Callback
from sbpfdec.callbacks._flux import FluxCallback
from sbpfdec.callbacks._fourier import FourierCallback
from sbpfdec.callbacks._frames import read_solution
from sbpfdec.callbacks._invariants import DivergenceCallback, EnergyCallback
from sbpfdec.callbacks._reporting import ProgressCallback, SummaryCallback
from sbpfdec.callbacks._resonances import Resonance, resonances
from sbpfdec.callbacks._run import Run
from sbpfdec.callbacks._save_restart import SaveRestartCallback
from sbpfdec.callbacks._save_solution import SaveSolutionCallback
from sbpfdec.callbacks._time_series import TimeSeriesCallback

__all__ = [
    "AnalysisCallback",
    "Callback",
    "DivergenceCallback",
    "EnergyCallback",
    "FluxCallback",
    "FourierCallback",
    "ProgressCallback",
    "Resonance",
    "Run",
    "SaveRestartCallback",
    "SaveSolutionCallback",
    "SummaryCallback",
    "TimeSeriesCallback",
    "read_solution",
    "resonances",
]
