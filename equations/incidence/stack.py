"""A plane wave in flat layers, in closed form."""

from typing import NamedTuple

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.equations.incidence.background import Background, Wall
from sbpfdec.equations.incidence.media import Media


class Travelling(NamedTuple):
    """Plane waves (q, w) · exp(i k·(x − origin)), as [component, frequency]."""

    k: Complexes
    q: Complexes
    w: Complexes
    origin: Floats


class Stack:
    """The incident wave with its reflections. Its phase is zero at the origin.

    Args:
        direction: a unit vector.
        polarization: for a vector w in 3D, a unit vector across the direction; otherwise ±1.
        measures_q: whether `amplitude` and `polarization` are those of q, rather than of w.
        ground: the wall at which the layers end, if any.
        bloch: if given, the part of the wavevector along the periodic sides at all frequencies.
    """

    def __init__(
        self,
        media: Media,
        background: Background,
        direction: Floats,
        polarization: Floats,
        amplitude: float,
        measures_q: bool,
        ground: Wall | None,
        bloch: Floats | None,
    ) -> None:
        self.media, self.background, self.direction = media, background, direction
        self._amplitude, self._measures_q = amplitude, measures_q
        self.ground, self._bloch = ground, bloch
        self.axis, self.sign = background.axis, int(np.sign(direction[background.axis]))
        # The layers in the order in which the wave meets them.
        self._order = list(range(len(background.media)))[:: self.sign]
        self.first = background.media[self._order[0]]
        self._normal = np.eye(len(direction))[self.axis]
        self._shares = [float(polarization[0])]
        if media.sizes[1] == 3:
            across = np.cross(self._normal, direction)
            size = np.linalg.norm(across)
            self._across = across / size if size > 1e-12 else polarization
            in_plane = np.cross(self._across, direction)
            self._shares = [float(polarization @ self._across), float(polarization @ in_plane)]

    def lateral(self, omega: Floats) -> Complexes:
        """[axis, frequency]: the wavevector's part along the layers."""
        along = self.direction - self._normal * self.direction[self.axis]
        if self._bloch is None:
            return np.outer(along, self.media.wavenumber(self.first, omega))
        periods = self.media.layout.mesh.periods
        free = along - np.linalg.pinv(periods) @ (periods @ along)
        return np.outer(free, self.media.wavenumber(self.first, omega)) + self._bloch[:, None]

    def layer_of(self, x: Floats) -> Ints:
        """The layer at these coordinates along the axis."""
        return np.searchsorted(self.background.faces, x)

    def fields(self, omega: Floats, points: Floats, layers: Ints) -> tuple[Complexes, Complexes]:
        """q and w, as [component, frequency, point], at [point, axis] in the given layers."""
        q, w = (np.zeros((n, len(omega), len(points)), complex) for n in self.media.sizes)
        for layer, waves in self.waves(omega).items():
            inside = np.flatnonzero(layers == layer)
            for wave in (one for one in waves if len(inside) and one.w.any()):
                phases = np.exp(1j * wave.k.T @ (points[inside] - wave.origin).T)
                q[:, :, inside] += wave.q[..., None] * phases
                w[:, :, inside] += wave.w[..., None] * phases
        return q, w

    def intensity(self, omega: Floats) -> Floats:
        """[axis, frequency]: the energy flux density of the incident wave alone, at the origin."""
        wave = self.waves(omega)[self._order[0]][0]
        scale = np.abs(np.exp(-1j * wave.origin @ wave.k)) ** 2
        axes = range(len(self.direction))
        return np.array([self.media.flux(wave.q, wave.w, axis) * scale for axis in axes])

    def waves(self, omega: Floats) -> dict[int, list[Travelling]]:
        """For each layer, the wave that goes on and the one that comes back."""
        media, lateral = self.media, self.lateral(omega)
        layers = [self.background.media[k] for k in self._order]
        alpha, beta = np.swapaxes([media.weights(one, omega) for one in layers], 0, 1)
        normal = np.array([media.wavenumber(m, omega, (lateral**2).sum(axis=0)) for m in layers])
        faces = self.background.faces[:: self.sign].tolist()
        faces += [self.ground.position] if self.ground else []
        # Each wave is measured where it enters its layer, so that no exponential can overflow.
        starts = [faces[0] if faces else 0.0, *faces][: len(layers)]
        ends = [*faces, starts[-1]][: len(layers)]
        delays = np.exp(1j * normal * self.sign * np.subtract(ends, starts)[:, None])
        first = self._amplitude * np.exp(1j * normal[0] * self.sign * starts[0])
        vectors = [
            lateral + np.multiply.outer(s * self.sign * self._normal, normal).swapaxes(0, 1)
            for s in (1, -1)
        ]
        parts = self._parts(omega, alpha, beta, vectors[0][0])
        result: dict[int, list[Travelling]] = {}
        fields = np.zeros((2, len(layers), media.sizes[1], len(omega)), complex)
        for is_q, size in parts:
            wall = 0.0 if self.ground is None else 1 - 2.0 * (self.ground.is_essential != is_q)
            sizes = _amplitudes((1 / beta if is_q else alpha) * normal, delays, wall) * size * first
            for way, j in np.ndindex(2, len(layers)):
                fields[way, j] += sizes[way, j] * self._unit(is_q, omega, alpha[j], vectors[way][j])
        for j, layer in enumerate(self._order):
            result[layer] = [
                Travelling(k[j], media.partner(alpha[j], omega, k[j], w[j]), w[j], self._normal * x)
                for k, w, x in zip(vectors, fields, (starts[j], ends[j]), strict=True)
            ]
        return result

    def _parts(
        self, omega: Floats, alpha: Complexes, beta: Complexes, k: Complexes
    ) -> list[tuple[bool, Complexes | float]]:
        """The scalar waves that make up the incident one: whether each is a component of q along
        the layers, rather than of w, and how large it is."""
        media = self.media
        # In a wave along x with the scalar w, q = ratio · D(x) w.
        ratio = -media.a * alpha[0] * media.wavenumber(self.first, omega) / omega
        if media.sizes[1] == 1:
            # In 2D, D(x) w points along −y; the polarization is measured along +y.
            return [(False, self._shares[0] / (-ratio if self._measures_q else 1.0))]
        across, in_plane = self._shares
        if self._measures_q:
            return [(True, across), (False, -in_plane / ratio)]
        return [(False, across), (True, in_plane * ratio)]

    def _unit(self, is_q: bool, omega: Floats, alpha: Complexes, k: Complexes) -> Complexes:
        """w of the wave whose scalar is 1."""
        if self.media.sizes[1] == 1:
            return np.ones((1, len(omega)), complex)
        if not is_q:
            return np.outer(self._across, np.ones(len(omega))).astype(complex)
        scale = omega / (alpha * self.media.a * (k**2).sum(axis=0))
        return np.asarray(np.cross(k, self._across, axis=0) * scale)


def _amplitudes(admittances: Complexes, delays: Complexes, wall: float) -> Complexes:
    """[on or back, layer, frequency] for a unit wave, by Airy's recursion from the far end."""
    count, reflections = len(delays), np.full_like(delays, wall)
    gains = np.ones_like(delays)
    for j in range(count - 2, -1, -1):
        near, far = admittances[j : j + 2]
        plain, beyond = (near - far) / (near + far), reflections[j + 1] * delays[j + 1] ** 2
        reflections[j] = (plain + beyond) / (1 + plain * beyond)
        gains[j + 1] = delays[j] * (1 + plain) / (1 + plain * beyond)
    onward = np.cumprod(gains, axis=0)
    return np.array([onward, onward * delays * reflections])
