"""A port's modes over a band of frequencies, each with the same identity and sign throughout."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.ports.eigenproblem import (
    DEGENERATE,
    Eigenproblem,
    Modes,
    orthonormal,
    overlaps,
    rim_share,
)
from sbpfdec.equations.ports.section import Section

_LONGEST_STEP = 0.1  # relative, from one frequency to the next while following the modes
_DEGREES = (4, 8, 16, 32)  # Each one's Chebyshev points hold those of the one before.
_FIELD_ERROR, _BETA_ERROR = 1e-5, 1e-7  # the last terms of a series that has converged
_CUT_OFF_TAIL = 0.03  # The error is about the square of the field at the rim.
_ELSEWHERE = 0.7  # of a mode's peak: so much beyond the port may be another guide's
_TIE = 0.98


class MissingModeError(ValueError):
    """A port has fewer modes than were asked for."""


class Band:
    """The first `count` modes at the frequency `centre`, followed from there to any other."""

    def __init__(self, section: Section, count: int, centre: float) -> None:
        self.section, self.count, self.centre = section, count, centre
        found = Eigenproblem(section, centre).guided(count)
        if len(found.beta) < count:
            raise self._missing(centre, len(found.beta))
        groups = [found.beta == beta for beta in dict.fromkeys(found.beta.tolist())]
        fields = np.concatenate([_canonical(section, found.fields[group]) for group in groups])
        self._is_degenerate = (found.beta[:count, None] == found.beta).sum(axis=1) > 1
        signs = np.array([_sign(section, one[0]) for one in fields[:count]])
        self._solved = {
            centre: Modes(found.beta[:count], fields[:count] * signs[:, None, None, None])
        }
        self._series: dict[tuple[float, float], Modes] = {}

    def at(self, frequencies: Floats) -> Modes:
        """With a first axis for the frequencies. Many of them are interpolated between few."""
        low, high = float(frequencies.min()), float(frequencies.max())
        slack = 1e-12 * high
        for (first, last), series in self._series.items():
            if first - slack <= low and high <= last + slack:
                x = (2 * frequencies - first - last) / (last - first)
                terms = chebyshev.chebvander(x, len(series.beta) - 1)
                return Modes(*(np.tensordot(terms, values, 1) for values in series))
        for degree in (n for n in _DEGREES if n + 1 < len(np.unique(frequencies))):
            x = chebyshev.chebpts2(degree + 1)
            solved = self._each((low + high + (high - low) * x) / 2)
            inverse = np.linalg.inv(chebyshev.chebvander(x, degree))
            series = Modes(*(np.tensordot(inverse, values, 1) for values in solved))
            tails = [np.abs(terms[-1]).max() / np.abs(terms[0]).max() for terms in series]
            if tails[0] < _BETA_ERROR and tails[1] < _FIELD_ERROR:
                self._series[low, high] = series
                return self.at(frequencies)
        return self._each(frequencies)

    def check_rim(self, frequency: float) -> None:
        """Warn if the port is too narrow for a mode, or its elements reach another guide."""
        section, fields = self.section, self._followed(frequency).fields
        shares, (lower, upper) = rim_share(section, fields, section.rim), section.corners
        slack = 1e-6 * np.ptp(section.points, axis=0).max()
        beyond = ((section.points < lower - slack) | (section.points > upper + slack)).any(axis=1)
        if rim_share(section, fields, beyond).max() > _ELSEWHERE:
            warn(
                f"{section.port!r} takes in whole the elements that it overlaps, and much of a "
                "mode lies in their parts beyond it. Make it wider if that is its own guide; if it "
                "is another, use smaller elements or put a face between the two"
            )
        elif shares.max() > _CUT_OFF_TAIL:
            warn(
                f"{self.section.port!r} cuts off mode {shares.argmax()}, which at the frequency "
                f"{frequency:.6g} still has {shares.max():.0%} of its peak at the port's edge. "
                "Make the port wider, and the domain too if need be"
            )

    def _each(self, frequencies: Floats) -> Modes:
        for frequency in sorted(frequencies.tolist(), key=lambda f: abs(f - self.centre)):
            self._followed(frequency)
        return Modes(*map(np.array, zip(*map(self._followed, frequencies.tolist()), strict=True)))

    def _followed(self, frequency: float) -> Modes:
        nearest = min(self._solved, key=lambda known: abs(known - frequency))
        if math.isclose(nearest, frequency, rel_tol=1e-14):
            return self._solved[nearest]
        steps = math.ceil(abs(math.log(frequency / nearest)) / _LONGEST_STEP)
        modes = self._solved[nearest]
        for f in np.geomspace(nearest, frequency, steps + 1)[1:].tolist():
            modes = self._solved[f] = self._step(modes, f)
        return modes

    def _step(self, before: Modes, frequency: float) -> Modes:
        problem, section = Eigenproblem(self.section, frequency), self.section
        # Other modes may have overtaken these, so more of them are tried if need be.
        for count in (self.count, 2 * self.count + 2):
            found = problem.guided(count)
            if len(found.beta) < self.count:
                break
            shares = overlaps(section, before.fields, found.fields)
            best = found.beta[np.abs(shares).argmax(axis=1), None]
            reach = np.where(self._is_degenerate, 100 * DEGENERATE, 0.0)[:, None]
            is_mixed = np.abs(found.beta / best - 1) <= reach + 1e-15
            if (np.linalg.norm(shares * is_mixed, axis=1) < 0.5).any():
                continue
            # Degenerate modes keep the mixture that they have at the centre.
            central = overlaps(section, self._solved[self.centre].fields, found.fields)
            mixture = np.where(
                is_mixed.sum(axis=1, keepdims=True) > 1, central, np.sign(shares.real)
            )
            mixture = mixture * is_mixed / np.linalg.norm(mixture * is_mixed, axis=1, keepdims=True)
            if np.linalg.svd(mixture, compute_uv=False).min() > 0.1:
                fields = orthonormal(section, np.tensordot(mixture, found.fields, 1))
                return Modes(np.abs(mixture) ** 2 @ found.beta, fields)
        raise self._missing(frequency, min(len(found.beta), self.count - 1))

    def _missing(self, frequency: float, found: int) -> MissingModeError:
        port, at = self.section.port, f"at the frequency {frequency:.6g}"
        if found or (self.count > 1 and frequency != self.centre):
            return MissingModeError(
                f"{port!r} is asked for {self.count} modes, but {at} only {found} "
                f"propagate{'s' * (found == 1)}; ask for fewer, or keep to higher frequencies"
            )
        if not self.section.rim.any():
            return MissingModeError(f"{port!r} has no mode that propagates {at}: all are cut off")
        return MissingModeError(
            f"{port!r} cuts no guide: {at} no mode is confined within it. It must cross the core, "
            "and reach into the cladding on all sides"
        )


def _canonical(section: Section, fields: Complexes, rule: int = 0) -> Complexes:
    """Degenerate modes in a mixture that does not depend on rounding: TE before TM, and then by
    how much of E lies along the first direction across the guide."""
    if len(fields) == 1 or rule == 3:
        return fields
    axis, first = section.port.axis, section.port.across[0]
    part = fields[:, 0, :, axis if rule == 0 else first]
    x = section.points[:, first]
    weights = section.weights * (((x - x.min()) / np.ptp(x)) ** 2 if rule == 2 else 1)
    # The part along the guide is imaginary, so its square sorts TM modes last.
    values, vectors = np.linalg.eig(np.real_if_close(part * weights @ part.T, 1e6))
    order = np.argsort(-values.real)
    scale = float((np.abs(fields[0, 0]) ** 2).sum(axis=1) @ section.weights)
    starts = np.flatnonzero(-np.diff(values.real[order]) > 1e-3 * scale) + 1
    if not len(starts):
        return _canonical(section, fields, rule + 1)
    mixed = np.split(np.tensordot(vectors[:, order].T, fields, 1), starts)
    return np.concatenate([_canonical(section, orthonormal(section, m), rule + 1) for m in mixed])


def _sign(section: Section, electric: Complexes) -> float:
    """Makes the peak of the largest transverse component positive. Of peaks that are equal but
    for the mesh's error, as an odd mode has, the one with the highest coordinates counts."""
    sizes = section.weights @ np.abs(electric) ** 2 * (np.arange(3) != section.port.axis)
    values = electric[:, np.argmax(sizes >= _TIE * sizes.max())].real
    peaks = np.flatnonzero(np.abs(values) >= _TIE * np.abs(values).max())
    heights = section.points[peaks] @ np.array([1.0, 0.618, 0.382])[: section.points.shape[1]]
    return float(np.sign(values[peaks[heights.argmax()]]))
