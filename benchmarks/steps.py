"""The cost of one time step: implicit against explicit, and leapfrog against Devito's."""

import functools
from argparse import Namespace
from collections.abc import Iterator

import sbpfdec as sf
from benchmarks.cases import random_state, standing_wave
from benchmarks.processes import devito
from benchmarks.report import Row
from benchmarks.timing import compare, step_time


def _crank_nicolson() -> Iterator[Row]:
    semi = standing_wave(32)
    step = functools.partial(step_time, semi, u0=random_state(semi))
    for cfl, most in ((1, 5), (100, 25), (10_000, None)):
        result = compare(
            functools.partial(step, sf.CrankNicolson(), 10, cfl=cfl),
            functools.partial(step, sf.SSPRK33(), 50, cfl=1),
            rounds=5,
        )
        name = f"Crank–Nicolson step at CFL {cfl:,} / SSPRK33 step, 32²"
        yield Row(name, result.ratio, result.times(), most=most)


def _leapfrog(python: str) -> Iterator[Row]:
    with devito(python) as ask:

        def theirs(points: int, steps: int) -> float:
            return ask(points=points, steps=steps)["seconds"] / steps / points**2

        def ours(semi: sf.Semidiscretization, steps: int) -> float:
            return step_time(semi, sf.Leapfrog(), steps) / semi.n_nodes

        for elements, steps, rounds in ((32, 400, 31), (256, 20, 5)):
            points = 11 * elements
            for mass in ("collocated", "narrow"):
                result = compare(
                    functools.partial(ours, standing_wave(elements, mass=mass), steps),
                    functools.partial(theirs, points, steps),
                    rounds,
                )
                name = f"leapfrog step, {mass} mass / Devito's, {points}² nodes"
                details = f"{result.times('per node')}; {result.spread()}"
                yield Row(name, result.ratio, details, most=1)


def run(options: Namespace) -> Iterator[Row]:
    yield from _crank_nicolson()
    yield from _leapfrog(options.devito)
