"""An example plugin for sbpfdec: one operator and three equations."""

import sbpfdec as sf

from .mattsson_nordstrom import mattsson_nordstrom
from .maxwell_te import MaxwellTECopy
from .shallow_water import ShallowWater
from .sine_gordon import SineGordon


@sf.hookimpl
def sbpfdec_operators():
    return {"mattsson_nordstrom": mattsson_nordstrom}


@sf.hookimpl
def sbpfdec_equations():
    return {
        "maxwell_te_copy": MaxwellTECopy,
        "shallow_water": ShallowWater,
        "sine_gordon": SineGordon,
    }
