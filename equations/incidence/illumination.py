"""An `IncidentWave` in one set-up: its checks, and the closed form that it leads to."""

import math
from collections.abc import Mapping

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.boundaries.condition import Condition
from sbpfdec.equations.incidence.background import Wall, find_background, outer_walls
from sbpfdec.equations.incidence.incident_wave import IncidentWave
from sbpfdec.equations.incidence.media import Media
from sbpfdec.equations.incidence.stack import Stack


def illuminated_stack(
    wave: IncidentWave, media: Media, conditions: Mapping[str, Condition], bloch: Floats | None
) -> Stack:
    mesh = media.layout.mesh
    direction = np.array(wave.direction[: mesh.dimension])
    if any(wave.direction[mesh.dimension :]):
        raise ValueError(
            f"IncidentWave direction must lie along {' and '.join('xyz'[: mesh.dimension])} in "
            f"{mesh.dimension}D, got {wave.direction}"
        )
    walls = outer_walls(media, conditions)
    ground = _ground(walls, direction)
    axes = [k for k in np.argsort(-np.abs(direction)).tolist() if not mesh.periods[:, k].any()]
    axes = [ground.axis] if ground else [axis for axis in axes if direction[axis]]
    if not axes:
        raise ValueError(
            "IncidentWave direction must have a part across the open sides, but "
            f"{wave.direction[: mesh.dimension]} runs along the periodic ones"
        )
    background = find_background(media, conditions, axes)
    if bloch is not None:
        _check_bloch(mesh.periods, direction, bloch)
    polarization, measures_q = _polarization(wave, media)
    stack = Stack(
        media, background, direction, polarization, wave.amplitude, measures_q, ground, bloch
    )
    for wall in walls:
        if wall != ground:
            _check_symmetry(stack, wall)
    return stack


def _ground(walls: list[Wall], direction: Floats) -> Wall | None:
    """The wall that the wave falls on. It must run along any other."""
    met = [wall for wall in walls if direction[wall.axis]]
    if len(met) > 1 or (met and (direction[met[0].axis] > 0) != met[0].end):
        raise ValueError(
            "an IncidentWave must come from open sides and may fall on one wall, but the direction "
            f"{tuple(direction.tolist())} crosses the wall {' and '.join(w.side for w in met)}; "
            "give those sides a PML"
        )
    return met[0] if met else None


def _check_bloch(periods: Floats, direction: Floats, bloch: Floats) -> None:
    along = np.linalg.pinv(periods) @ (periods @ direction)
    sizes = np.linalg.norm(along), np.linalg.norm(bloch)
    if (sizes[0] > 1e-12) != (sizes[1] > 0) or along @ bloch < (1 - 1e-9) * math.prod(sizes):
        raise ValueError(
            "bloch must be the IncidentWave's wavevector along the periodic sides, 2π f n times "
            f"{tuple(along.round(6).tolist())} for its direction, got {tuple(bloch.tolist())}"
        )


def _polarization(wave: IncidentWave, media: Media) -> tuple[Floats, bool]:
    """As `Stack` takes it, and whether it is that of q."""
    title, traces = type(media.equation).__name__, media.pair.traces
    measures_q = traces[0] == "E" and media.pair.name == "curl"
    if media.sizes[1] == 3:
        if wave.polarization is None:
            raise ValueError(f"an IncidentWave of {title} needs a polarization, got None")
        given, direction = np.array(wave.polarization), np.array(wave.direction)
        return given - direction * (direction @ given), measures_q
    if wave.polarization is None:
        return np.ones(1), measures_q
    if "E" not in traces:
        raise ValueError(f"an IncidentWave of {title} has no polarization, got {wave.polarization}")
    possible = (-wave.direction[1], wave.direction[0], 0.0) if measures_q else (0.0, 0.0, 1.0)
    share = np.dot(possible, wave.polarization)
    if abs(abs(share) - 1) > 1e-6:
        raise ValueError(
            f"IncidentWave polarization must be along {possible} for {title} and this direction, "
            f"got {wave.polarization}"
        )
    return np.sign([share]), measures_q


def _check_symmetry(stack: Stack, wall: Wall) -> None:
    """A wall that the wave runs along stands for a plane of symmetry, so the wave must have it."""
    media, mesh = stack.media, stack.media.layout.mesh
    omega = np.array(
        [math.sqrt(stack.first[0] / stack.first[1]) / math.dist(mesh.lower, mesh.upper)]
    )
    wave = stack.waves(omega)[0 if stack.sign > 0 else len(stack.background.faces)][0]
    field = wave.w if wall.is_essential else wave.q
    traced = [
        term[1 if wall.is_essential else 0] for term in media.pair.terms if term[2] == wall.axis
    ]
    if np.abs(field[traced]).max() > 1e-6 * np.abs(field).max():
        raise ValueError(
            f"the IncidentWave runs along the wall {wall.side}, but does not meet its condition "
            f"{media.grid.boundaries[wall.side]!r}. For a plane of symmetry choose the other "
            "condition or polarization; otherwise give that side a PML"
        )
