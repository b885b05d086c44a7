"""The keys of a YAML run that ask for something else than a run in time."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sbpfdec.callbacks.analysis.csv_text import csv_bytes
from sbpfdec.callbacks.monitors.monitor import Monitor
from sbpfdec.callbacks.output.folders import checked_directory, whole_file
from sbpfdec.core.text import show
from sbpfdec.core.units import length_unit
from sbpfdec.equations import Port
from sbpfdec.runs.yaml.builder import Builder, Readers, one_or_more, without
from sbpfdec.runs.yaml.callbacks import Callbacks
from sbpfdec.runs.yaml.signatures import signature
from sbpfdec.runs.yaml.syntax.nodes import Node, ScalarNode
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.eigen.bands import band_structure
from sbpfdec.solvers.eigen.modes import Eigenmodes, eigenmodes
from sbpfdec.solvers.harmonic.sweep import solve_harmonic
from sbpfdec.solvers.ports.guided_modes import waveguide_modes
from sbpfdec.solvers.ports.scattering import s_parameters

# Each key, and the name of its result.
RESULTS = {
    "eigenmodes": "modes",
    "bands": "bands",
    "harmonic": "harmonic",
    "waveguide_modes": "waveguide_modes",
    "s_parameters": "s_parameters",
}


class Analyses:
    """Reads those keys, whose own keys are the arguments of a function of the semidiscretization.

    Attributes:
        ports, callbacks: those that the analyses use.
        counts: how many states the results "modes" and "harmonic" will have.
    """

    def __init__(self, build: Builder, keys: Mapping[str, Node], folder: str) -> None:
        self._build, self._keys, self._folder = build, keys, folder
        self.ports: list[Port] = []
        self.callbacks = Callbacks(build, None, {})
        self.counts: dict[str, int] = {}
        self._tasks: dict[str, Callable[[Semidiscretization], object]] = {
            key: getattr(self, f"_{key}")(keys[key]) for key in RESULTS if key in keys
        }

    def run(self, semi: Semidiscretization) -> dict[str, object]:
        results = {}
        for key, task in self._tasks.items():
            with self._build.locating_errors(self._keys[key]):
                results[RESULTS[key]] = task(semi)
        return results

    def _arguments(
        self, function: Callable[..., object], node: Node, readers: Readers, **defaults: object
    ) -> dict[str, Any]:
        return self._build.arguments(functools.partial(function, None), node, readers, defaults)

    def _eigenmodes(self, node: Node) -> Callable[[Semidiscretization], object]:
        count = functools.partial(Node.integer, constants=self._build.constants, minimum=1)
        arguments = self._arguments(eigenmodes, node, {"count": count})
        self.counts["modes"] = arguments["count"] or 0
        return lambda semi: _shown(semi, eigenmodes(semi, **arguments), _mode_table)

    def _bands(self, node: Node) -> Callable[[Semidiscretization], object]:
        def path(given: Node) -> object:
            is_name = isinstance(given, ScalarNode) and not any(map(str.isdigit, given.text))
            return given.string() if is_name else self._build.series(given)

        arguments = self._arguments(band_structure, node, {"wavevectors": path}, wavevectors=None)

        def task(semi: Semidiscretization) -> object:
            bands = band_structure(semi, **arguments)
            names = [f"k{axis}" for axis in self._build.axes]
            names += [f"f_{band}" for band in range(bands.f.shape[1])]
            rows = np.hstack([bands.wavevectors, bands.f]).tolist()
            folder = checked_directory(self._folder)
            folder.mkdir(parents=True, exist_ok=True)
            with whole_file(folder / "bands.csv") as file:
                file.write(csv_bytes([names, *rows]))
            return _shown(semi, bands, repr)

        return task

    def _harmonic(self, node: Node) -> Callable[[Semidiscretization], object]:
        build, given = self._build, node.mapping([], ["frequencies"])["frequencies"]
        frequencies = build.series(given)
        defaults = {"output_directory": self._folder, "frequencies": frequencies}
        listed = self._keys.get("callbacks")
        self.callbacks = Callbacks(build, listed, defaults)
        for item, one in zip(
            one_or_more(listed) if listed else (), self.callbacks.values(), strict=True
        ):
            if not isinstance(one, Monitor):
                raise item.error("harmonic fills only monitors of frequencies, such as flux")
        self.counts["harmonic"] = np.size(frequencies)
        monitors: Any = list(self.callbacks.values())
        return lambda semi: solve_harmonic(semi, frequencies, monitors)

    def _waveguide_modes(self, node: Node) -> Callable[[Semidiscretization], object]:
        arguments = self._arguments(waveguide_modes, node, {"frequency": self._build.series})
        self.ports.append(arguments["port"])
        return lambda semi: _shown(semi, waveguide_modes(semi, **arguments), repr)

    def _s_parameters(self, node: Node) -> Callable[[Semidiscretization], object]:
        build, own = self._build, ("touchstone", "unit")
        keys = node.mapping([*list(signature(s_parameters).parameters)[1:], *own])
        readers: Readers = {
            "ports": lambda given: [build.port(item) for item in one_or_more(given)],
            "frequencies": build.series,
            "inputs": lambda given: [item.integer(build.constants) for item in one_or_more(given)],
            "integrator": lambda given: build.named("integrator", "integrator", given),
        }
        arguments = self._arguments(s_parameters, functools.reduce(without, own, node), readers)
        ports = arguments["ports"] or []
        self.ports += ports
        file, unit = keys.get("touchstone"), build.media.unit if build.media else None
        if "unit" in keys:
            with keys["unit"].locating_errors():
                unit = length_unit("unit", keys["unit"].string())
        path = None if file is None or file.is_null else Path(self._folder, file.path())
        # These would otherwise be found only after the work is done.
        if file and path:
            ending = f".s{sum(port.modes for port in ports)}p"
            if unit is None:
                raise file.error("a Touchstone file is in hertz, so it needs the key unit, as um")
            if path.suffix.lower() not in ("", ending) or arguments.get("inputs") is not None:
                raise file.error(f"touchstone must end in {ending}, and needs all the inputs")

        def task(semi: Semidiscretization) -> object:
            result = s_parameters(semi, **arguments)
            if path:
                result.write_touchstone(path, unit)
            return _shown(semi, result, repr)

        return task


def _shown(semi: Semidiscretization, result: Any, text: Callable[[Any], str]) -> Any:
    if semi.scheme.world.is_root:
        show(text(result))
    return result


def _mode_table(modes: Eigenmodes) -> str:
    is_lossy = np.iscomplexobj(modes.omega)
    lines = [
        f"mode {'omega':>18} {'frequency':>18}" + f" {'Q':>12}" * is_lossy + f" {'volume':>12}"
    ]
    for k, volume in enumerate(modes.volumes):
        row = f"{k:4} {modes.omega[k].real:18.12g} {modes.f[k]:18.12g}"
        lines.append(row + f" {modes.q[k]:12.6g}" * is_lossy + f" {volume:12.6g}")
    return "\n".join(lines)
