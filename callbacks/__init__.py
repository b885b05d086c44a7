"""Callbacks that watch, record and save a run."""

from sbpfdec.callbacks.adaptation.amr import AMRCallback
from sbpfdec.callbacks.analysis.errors import AnalysisCallback
from sbpfdec.callbacks.analysis.invariants import DivergenceCallback, EnergyCallback
from sbpfdec.callbacks.analysis.reporting import ProgressCallback, SummaryCallback
from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.monitors.flux import FluxCallback
from sbpfdec.callbacks.monitors.fourier import FourierCallback
from sbpfdec.callbacks.monitors.harmonic_inversion import Resonance, resonances
from sbpfdec.callbacks.monitors.mode_amplitudes import ModeCallback
from sbpfdec.callbacks.monitors.time_series import TimeSeriesCallback
from sbpfdec.callbacks.output.frames import read_solution
from sbpfdec.callbacks.output.save_restart import SaveRestartCallback
from sbpfdec.callbacks.output.save_solution import SaveSolutionCallback
from sbpfdec.callbacks.radiation.decay import DecayCallback
from sbpfdec.callbacks.radiation.diffraction import DiffractionCallback
from sbpfdec.callbacks.radiation.far_field import FarFieldCallback
from sbpfdec.callbacks.radiation.ldos import LDOSCallback
from sbpfdec.callbacks.radiation.scattering import ScatteringCallback
from sbpfdec.callbacks.run import Run

__all__ = [
    "AMRCallback",
    "AnalysisCallback",
    "Callback",
    "DecayCallback",
    "DiffractionCallback",
    "DivergenceCallback",
    "EnergyCallback",
    "FarFieldCallback",
    "FluxCallback",
    "FourierCallback",
    "LDOSCallback",
    "ModeCallback",
    "ProgressCallback",
    "Resonance",
    "Run",
    "SaveRestartCallback",
    "SaveSolutionCallback",
    "ScatteringCallback",
    "SummaryCallback",
    "TimeSeriesCallback",
    "read_solution",
    "resonances",
]
