"""A nonlinear wave equation."""

import numpy as np

import sbpfdec as sf


def kink(x, t, speed=0.5):
    """A step of 2π in phi that travels along x, and passes 0 at t = 0."""
    gamma = 1 / np.sqrt(1 - speed**2)
    s = gamma * (x[0] - speed * t)
    return {"phi": 4 * np.arctan(np.exp(s)), "phi_t": -2 * gamma * speed / np.cosh(s)}


class SineGordon(sf.Equation):
    """The sine-Gordon equation phi'' = Δphi − sin phi, in 1D to 3D."""

    boundaries = {"free": (), "fixed": ("phi", "phi_t")}
    solutions = {"kink": kink}

    def fields(self, grid):
        return {"phi": sf.Field("H1"), "phi_t": sf.Field("H1")}

    def rhs(self, u, grid):
        return {"phi": u.phi_t, "phi_t": sf.weak_div(sf.grad(u.phi)) - np.sin(u.phi)}

    def energy(self, u, grid):
        slope = sf.grad(u.phi)
        quadratic = sf.inner(u.phi_t, u.phi_t) + sf.inner(slope, slope)
        return quadratic / 2 + sf.integral(1 - np.cos(u.phi))
