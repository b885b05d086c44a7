"""The compressible Euler equations of an ideal gas, with their fluxes and their wall."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates
from sbpfdec.equations.conservation.boundaries import BoundaryPoint, FluxBoundary, Outflow, Slip
from sbpfdec.equations.conservation.fluxes import logarithmic_mean
from sbpfdec.equations.conservation.law import ConservationLaw, TwoPointFlux, Value
from sbpfdec.equations.equation import FieldFunction


def ranocha(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """Conserves entropy and kinetic energy, and keeps a constant pressure and velocity."""
    density = np.divide(*logarithmic_mean(left.rho, right.rho))
    mass = density * (left.v @ normal + right.v @ normal) / 2
    above, below = logarithmic_mean(left.rho / left.p, right.rho / right.p)
    return _split_flux(left, right, normal, law, mass, mass * (below / above))


def shima(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """Conserves kinetic energy, and keeps a constant pressure and velocity."""
    speed = (left.v @ normal + right.v @ normal) / 2
    mass, heat = (left.rho + right.rho) / 2 * speed, (left.p + right.p) / 2 * speed
    return _split_flux(left, right, normal, law, mass, heat)


def _split_flux(
    left: Value, right: Value, normal: Value, law: Any, mass: Value, heat: Value
) -> Value:
    """From the fluxes of mass and of (γ − 1) times the internal energy."""
    momentum = mass / 2 * (left.v + right.v) + (left.p + right.p) / 2 * normal
    work = left.p * (right.v @ normal) + right.p * (left.v @ normal)
    return mass, momentum, (mass * (left.v @ right.v) + work) / 2 + heat / (law.gamma - 1)


def hllc(left: Value, right: Value, normal: Value, law: Any) -> Value:
    """HLL with the contact wave restored, between signal speeds that use Roe's averages."""
    share = 1 / (1 + np.sqrt(right.rho / left.rho))
    v = share * left.v + (1 - share) * right.v
    enthalpy = share * (left.rho_e + left.p) / left.rho
    enthalpy += (1 - share) * (right.rho_e + right.p) / right.rho
    sound = np.sqrt((law.gamma - 1) * (enthalpy - v @ v / 2))
    back = np.minimum(law.signal_speeds(left, normal)[0], v @ normal - sound)
    forth = np.maximum(law.signal_speeds(right, normal)[1], v @ normal + sound)
    into_left, into_right = (
        left.rho * (back - left.v @ normal),
        right.rho * (forth - right.v @ normal),
    )
    contact = right.p - left.p + into_left * (left.v @ normal) - into_right * (right.v @ normal)
    contact /= into_left - into_right

    u, speed, swept = (left, back, into_left) if contact >= 0 else (right, forth, into_right)
    gain = contact - u.v @ normal
    energy = u.rho_e / u.rho + gain * (contact + u.p / swept)
    star = swept / (speed - contact) * np.array([1, *(u.v + gain * normal), energy])
    return law.flux(u, normal) + np.where((back < 0) & (forth > 0), speed, 0) * (star - u)


class GasSlip(Slip):
    """Only pressure acts on the wall: that of the exact Riemann problem with the mirror image."""

    def flux(self, u: Value, at: BoundaryPoint) -> Value:
        gamma, speed = at.law.gamma, u.v @ at.normal
        if speed <= 0:
            ratio = 1 + (gamma - 1) / 2 * speed / at.law.sound_speed(u)
            pressure = u.p * np.maximum(ratio, 0) ** (2 * gamma / (gamma - 1))
        else:
            a, b = 2 / ((gamma + 1) * u.rho), u.p * (gamma - 1) / (gamma + 1)
            pressure = u.p + speed / (2 * a) * (speed + np.sqrt(speed**2 + 4 * a * (u.p + b)))
        return {"rho_v": pressure * at.normal}


class Euler(ConservationLaw):
    """The compressible Euler equations of an ideal gas.

        ∂t ρ + div(ρv) = 0,   ∂t(ρv) + div(ρ v⊗v) + ∇p = 0,   ∂t E + div((E + p) v) = 0,

    with p = (γ − 1)(E − ρ|v|²/2). The variables are rho, rho_vx, rho_vy, rho_vz and rho_e, which is
    E. The fields vx, vy, vz and p are shown too, and may be given instead.

    Args:
        gamma: the ratio of specific heats.
    """

    variables = ("rho", "rho_v", "rho_e")
    vectors = ("rho_v", "v")
    positive = ("rho", "p")
    boundaries: ClassVar[Mapping[str, FluxBoundary]] = {"outflow": Outflow(), "slip": GasSlip()}
    fluxes: ClassVar[Mapping[str, TwoPointFlux]] = {
        "hllc": hllc,
        "ranocha": ranocha,
        "shima": shima,
    }

    def __init__(self, gamma: float = 1.4) -> None:
        self.gamma = checks.finite("gamma", gamma)
        if self.gamma <= 1:
            raise ValueError(f"gamma must be greater than 1, got {gamma!r}")

    @property
    def solutions(self) -> Mapping[str, FieldFunction]:
        return {"sine_wave": sine_wave, "weak_blast_wave": weak_blast_wave}

    def derived(self, u: Value) -> Mapping[str, Value]:
        v = u.rho_v * (1 / u.rho)
        return {"v": v, "p": (self.gamma - 1) * (u.rho_e - u.rho_v @ v / 2)}

    def flux(self, u: Value, normal: Value) -> Value:
        speed = u.v @ normal
        return u.rho_v @ normal, u.rho_v * speed + u.p * normal, (u.rho_e + u.p) * speed

    def sound_speed(self, u: Value) -> Value:
        return np.sqrt(self.gamma * u.p * (1 / u.rho))

    def wave_speed(self, u: Value, normal: Value) -> Value:
        return abs(u.v @ normal) + self.sound_speed(u)

    def signal_speeds(self, u: Value, normal: Value) -> tuple[Value, Value]:
        return u.v @ normal - self.sound_speed(u), u.v @ normal + self.sound_speed(u)

    def energy(self, u: Value) -> Value:
        return u.rho_e

    def entropy(self, u: Value) -> Value:
        return -u.rho * (np.log(u.p) - self.gamma * np.log(u.rho)) / (self.gamma - 1)

    def smoothness_variable(self, u: Value) -> Value:
        return u.rho * u.p

    def state_from(self, given: Mapping[str, Value], x: Coordinates) -> Mapping[str, Value]:
        if "rho" not in given or not given.keys() & {"p", "rho_e"}:
            raise ValueError(
                f"a gas needs rho, and p or rho_e, got {', '.join(given) or 'nothing'}"
            )
        rho = given["rho"]
        rho_v = given.get("rho_v", rho * given.get("v", np.zeros((len(x), *rho.shape))))
        if "rho_e" in given:
            return {"rho": rho, "rho_v": rho_v, "rho_e": given["rho_e"]}
        kinetic = (rho_v**2).sum(axis=0) / np.where(rho == 0, 1, 2 * rho)
        return {"rho": rho, "rho_v": rho_v, "rho_e": given["p"] / (self.gamma - 1) + kinetic}


def sine_wave(x: Coordinates, t: float) -> Mapping[str, Value]:
    """A sine wave of density, of period 2, carried along the diagonal at constant pressure."""
    return {"rho": 2 + np.sin(np.pi * (sum(x) - len(x) * t)) / 2, "v": [1.0] * len(x), "p": 1.0}


def weak_blast_wave(x: Coordinates, t: float) -> Mapping[str, Value]:
    """Initial data only: a ball of radius ½ at slightly higher pressure, which moves outward."""
    radius = np.sqrt(sum(one**2 for one in x))
    inside, at_centre = radius <= 0.5, radius == 0
    pole = 2 if len(x) == 3 else 0  # At the centre, the polar angles count as zero.
    outward = [(one + at_centre * (k == pole)) / (radius + at_centre) for k, one in enumerate(x)]
    v = [0.1882 * inside * one for one in outward]
    return {"rho": np.where(inside, 1.1691, 1.0), "v": v, "p": np.where(inside, 1.245, 1.0)}
