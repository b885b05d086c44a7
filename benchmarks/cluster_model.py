"""A model, not a measurement, of 3D Maxwell on up to 10,000 ranks.

Each rank holds a cube of elements. A stage takes the kernels' time, the time to pack and join the
border, and whatever part of the network's time the interior elements do not hide.
"""

import statistics
from argparse import Namespace
from collections.abc import Iterator

import sbpfdec as sf
from benchmarks.cases import periodic_box, random_state
from benchmarks.processes import job
from benchmarks.report import Row, duration
from benchmarks.timing import step_time

# Assumed: a rank's share of the network, and a neighbour on each face and edge.
_LATENCY, _BANDWIDTH, _NEIGHBOURS = 2e-6, 2e8, 18
_SIDE = 8
_STRONG_SIDE = 100  # elements along the fixed mesh


def run(options: Namespace) -> Iterator[Row]:
    semi = periodic_box(_SIDE)
    steps = (step_time(semi, sf.CarpenterKennedy2N54(), 5, u0=random_state(semi)) for _ in range(5))
    per_element = statistics.median(steps) / 5 / _SIDE**3
    small, large = (job("exchanges", side, ranks=2) for side in (2, _SIDE))
    per_value = (large["exchange"] - small["exchange"]) / (large["values"] - small["values"])
    per_message = small["exchange"] - per_value * small["values"]
    per_face = large["values"] / 2 / _SIDE**2

    def stage(side: float, faces: int = 6, messages: int = _NEIGHBOURS) -> float:
        values = faces * side**2 * per_face
        network = messages * _LATENCY + 8 * values / _BANDWIDTH
        hidden = max(0.0, side - 2) ** 3 * per_element
        work = side**3 * per_element + values * per_value + messages * per_message
        return work + max(0.0, network - hidden)

    details = (
        f"{duration(per_element)} an element, {per_face:.0f} values a face, "
        f"{duration(per_value)} a value, {duration(per_message)} a message"
    )
    predicted = stage(_SIDE, faces=2, messages=1)
    yield Row("model / measured stage, two ranks", predicted / large["stage"], details)
    for ranks in (100, 1000, 10_000):
        side = _STRONG_SIDE / ranks ** (1 / 3)
        name = f"model: efficiency of {_STRONG_SIDE}³ elements on {ranks:,} ranks"
        details = f"{side**3:,.0f} elements a rank, {duration(stage(side))} a stage"
        yield Row(name, side**3 * per_element / stage(side), details)
