"""The key `plots` of a YAML run: pictures that are drawn when it has ended."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sbpfdec.callbacks import Callback, Run, SaveSolutionCallback
from sbpfdec.callbacks.analysis.recorder import Recorder
from sbpfdec.callbacks.monitors.monitor import Monitor
from sbpfdec.equations.conservation import ConservationLaw
from sbpfdec.plotting.dispatch import picture_path, plot
from sbpfdec.runs.yaml.analyses import RESULTS
from sbpfdec.runs.yaml.builder import Builder, Readers, one_or_more, without
from sbpfdec.runs.yaml.signatures import signature
from sbpfdec.runs.yaml.syntax.nodes import Node
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import StateSnapshot


class _Picture(NamedTuple):
    node: Node
    source: str
    mode: int
    path: Path
    options: dict[str, Any]


class _TrialPlot(Callback):
    """Draws a callback's picture from made-up data, before any callback touches a file."""

    call_order = 2**10
    is_internal = True

    def __init__(self, build: Builder, picture: _Picture, drawn: object) -> None:
        super().__init__(lambda _: None, interval=0)
        self._build, self._picture, self._drawn = build, picture, drawn

    def prepare_run(self, run: Run) -> None:
        subject, options = self._drawn, self._picture.options
        if isinstance(subject, Recorder):
            subject = dict.fromkeys(["step", "t", *subject.column_names(run)], (1.0,))
        elif isinstance(subject, Monitor):
            subject = subject.blank_columns()
        elif isinstance(subject, SaveSolutionCallback):
            snapshot = StateSnapshot(run.semi, run.u, run.t)
            snapshot.fields, snapshot.omitted = tuple(subject.stored_fields), subject.omitted
            subject, options = snapshot, options | {"time": None}
        with self._build.locating_errors(self._picture.node):
            plot(subject, **options)


class Plots:
    def __init__(
        self,
        build: Builder,
        keys: Mapping[str, Node],
        callbacks: Mapping[str, object],
        counts: Mapping[str, int],
        folder: Path,
    ) -> None:
        """`counts` says how many states each result has that holds several."""
        self._build, self._folder = build, folder.expanduser()
        self._callbacks, self._counts = callbacks, counts
        self._sources = ["solution"] * ("time" in keys) + [RESULTS[k] for k in RESULTS if k in keys]
        self._sources += ["mesh", "setup"]
        drawable = Recorder | Monitor | SaveSolutionCallback
        self._sources += [name for name, one in callbacks.items() if isinstance(one, drawable)]
        self._pictures: list[_Picture] = []
        for node in one_or_more(keys["plots"]) if "plots" in keys else ():
            self._pictures.append(self._read(node))

    def try_out(self, semi: Semidiscretization, marked: Sequence[object]) -> None:
        """Draw the fields of an empty state, so that a mistake does not wait for the run's end."""
        # A gas has no velocity or pressure where it has no density.
        start = semi.initial_condition if isinstance(semi.equations, ConservationLaw) else None
        for node, source, _, path, options in self._pictures:
            if source == "setup":  # It is there to be looked at while the run goes on.
                with self._build.locating_errors(node):
                    plot(semi, output=path, callbacks=marked, **options)
            if source in ("solution", "mesh", *self._counts):
                with self._build.locating_errors(node):
                    plot(semi.mesh if source == "mesh" else (semi, semi.project(start)), **options)

    def trial_callbacks(self) -> list[Callback]:
        """The same for pictures of callbacks, whose columns are known once `solve` has them."""
        return [
            _TrialPlot(self._build, picture, self._callbacks[picture.source])
            for picture in self._pictures
            if picture.source in self._callbacks
        ]

    def draw(self, made: Mapping[str, Any]) -> None:
        for node, source, mode, path, options in self._pictures:
            if source == "setup":
                continue
            subject = (made["semi"], made[source][mode]) if source in self._counts else made[source]
            with self._build.locating_errors(node):
                plot(subject, output=path, **options)

    def _read(self, node: Node) -> _Picture:
        build = self._build
        styles = [name for name in signature(plot).parameters if name not in ("ax", "callbacks")]
        keys = node.mapping([*styles, "mode"], ["output"])
        source = next(iter(self._counts), "modes") if "mode" in keys else self._sources[0]
        if "source" in keys:
            source = keys["source"].name("source", self._sources)
        mode = keys["mode"].integer(build.constants, minimum=0) if "mode" in keys else 0
        if "mode" in keys and mode >= self._counts.get(source, 0):
            raise keys["mode"].error(
                f"mode counts from 0 among the {max(self._counts.values(), default=0)} that "
                f"eigenmodes or harmonic asks for, and goes with no other source; got {mode}"
            )
        path = self._folder / Path(keys["output"].path()).expanduser()
        with keys["output"].locating_errors():
            picture_path("output", path, movie=source.startswith("save_solution"))
        if any(path == other.path for other in self._pictures):
            raise keys["output"].error(f"two plots would be written to {path}")
        rest = without(without(without(node, "source"), "mode"), "output")
        readers: Readers = {
            "region": build.box,
            "at": self._plane,
            "field": lambda names: [name.string() for name in one_or_more(names)],
            **dict.fromkeys(("title", "cmap"), lambda text: text.string()),
        }
        options = build.arguments(plot, rest, readers, defaults={"source": None})
        del options["source"]
        return _Picture(node, source, mode, path, options)

    def _plane(self, node: Node) -> dict[str, float]:
        axes = node.mapping(self._build.axes, what="axis")
        return {axis: value.number(self._build.constants) for axis, value in axes.items()}
