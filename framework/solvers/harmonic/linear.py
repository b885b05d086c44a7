"""What the solvers in frequency ask of a semidiscretization, and give back to it."""

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.schemes.fdec.system import System
from sbpfdec.schemes.scheme import Scheme
from sbpfdec.schemes.semidiscretization import Semidiscretization


def linear_system(semi: object, user: str) -> System:
    """The system of a serial, linear `semi`."""
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    system = semi.scheme.require_system(user)
    system.layout.world.require_serial(user)
    if not system.is_linear:
        raise ValueError(f"{user} needs a linear equation, but {system.title} is not")
    return system


def real_state(scheme: Scheme, amplitude: Complexes) -> Floats:
    """The state for complex values of the real components. That is their real part, and with
    Bloch-periodic sides the imaginary part too."""
    storage, u = scheme.storage, scheme.storage.zeros()
    u[:] = amplitude.real
    if scheme.is_complex:
        middle = storage.offsets[len(storage.components) // 2]
        u[middle : 2 * middle] = amplitude.imag[:middle]
    return u
