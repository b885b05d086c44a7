"""What `plot` accepts, reduced to the few things that it draws."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sbpfdec.callbacks import (
    DiffractionCallback,
    FarFieldCallback,
    Run,
    SaveSolutionCallback,
    ScatteringCallback,
)
from sbpfdec.callbacks.monitors.monitor import Monitor
from sbpfdec.callbacks.output.frames import PATTERN, Frame, Frames, read_solution
from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.text import MissingFileError, read_text
from sbpfdec.equations.materials.measured.medium import Medium
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import Snapshot, StateSnapshot
from sbpfdec.solvers.eigen.bands import BandStructure
from sbpfdec.solvers.harmonic.sweep import HarmonicSolution
from sbpfdec.solvers.ports.guided_modes import WaveguideModes
from sbpfdec.solvers.ports.network import SParameters
from sbpfdec.solvers.solution import Solution

Columns: TypeAlias = dict[str, Floats]
Device: TypeAlias = Medium | WaveguideModes | SParameters
Waves: TypeAlias = BandStructure | FarFieldCallback | ScatteringCallback | DiffractionCallback
Subject: TypeAlias = Snapshot | Mesh | Semidiscretization | Frames | Columns | Device | Waves


def subject_of(source: object) -> Subject:
    match source:
        case Mesh() | Snapshot() | Semidiscretization():
            return source
        case Medium() | WaveguideModes() | SParameters():
            return source
        case BandStructure() | FarFieldCallback() | ScatteringCallback() | DiffractionCallback():
            return source
        case HarmonicSolution() if len(source) > 1:
            raise ValueError(
                f"source holds {len(source)} frequencies; choose one with (semi, solution[k])"
            )
        case HarmonicSolution():
            return StateSnapshot(source.semi, source[0], None)
        case Solution() | Run():
            return StateSnapshot(source.semi, source.u, source.t)
        case (Semidiscretization() as semi, np.ndarray() as u):
            return StateSnapshot(semi, semi.scheme.checked_state(u), None)
        case Frames() if len(source):
            return source
        case Frame():
            return Frames([source])
        case SaveSolutionCallback():
            return read_solution(source.output_directory)
        case str() | os.PathLike():
            return _stored(checks.path("source", source))
        case Monitor():
            return _checked(source.file_contents()[0], repr(source))
    columns = getattr(source, "history", getattr(source, "columns", source))
    if isinstance(columns, Mapping):
        return _checked(columns, "the history" if columns is source else repr(source))
    raise TypeError(
        "source must be a solution, (semi, u), a semidiscretization, a mesh, a convergence "
        f"table, a callback that records, stored frames or a path, got {type(source).__name__}"
    )


def _stored(path: Path) -> Frames | Columns:
    if not path.exists():
        raise MissingFileError(f"{path}: no such file or folder")
    if path.suffix.lower() == ".csv":
        return _read_table(path)
    if path.is_dir() and not any(path.glob(PATTERN)):
        tables = ", ".join(map(str, sorted(path.glob("*.csv"))))
        hint = f"; its tables can be drawn: {tables}" if tables else ""
        raise ValueError(f"{path} holds no frames from a SaveSolutionCallback{hint}")
    return read_solution(path)


def _read_table(path: Path) -> Columns:
    """As a callback wrote it, or as a spreadsheet saved it again."""
    lines = read_text(path).splitlines()
    first = next(filter(str.strip, lines), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=first.count))
    names: list[str] = []
    rows = []
    for cells in reader:
        if not any(map(str.strip, cells)):
            continue
        if not names:
            names = [cell.strip() for cell in cells]
            continue
        try:
            rows.append(
                [float(cell.replace(",", ".")) for cell, _ in zip(cells, names, strict=True)]
            )
        except ValueError:
            raise ValueError(
                f"{path}:{reader.line_num}: a row must hold {len(names)} numbers, got {cells}"
            ) from None
    return _checked(dict(zip(names, np.transpose(rows), strict=False)), str(path))


def _checked(columns: Mapping[str, object], what: str) -> Columns:
    arrays = {name: np.asarray(values, float) for name, values in columns.items()}
    shapes = {values.shape for values in arrays.values()}
    if len(arrays) < 2 or shapes == {(0,)}:
        raise ValueError(f"{what} has no rows of two or more columns to draw")
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        raise ValueError(f"the columns of {what} must be lists of one length")
    return _magnitudes(arrays) if {"frequency", "x"} <= arrays.keys() else arrays


def _magnitudes(table: Columns) -> Columns:
    """A Fourier monitor has a row for each frequency and point; this, a column for each point."""
    count = len(table["x"]) // len(np.unique(table["frequency"]))
    result = {"frequency": table["frequency"][::count]}
    for field in (name.removesuffix("_real") for name in table if name.endswith("_real")):
        lengths = np.hypot(table[f"{field}_real"], table.get(f"{field}_imag", 0.0))
        result |= {f"|{field}|_{k}": lengths[k::count] for k in range(count)}
    return result
