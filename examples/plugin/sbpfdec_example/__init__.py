"""An example plugin for sbpfdec: equations, an operator, a mesh, a boundary and a source."""

import sbpfdec as sf

from .floor_plan import FloorPlan
from .impedance import Impedance
from .mattsson_nordstrom import mattsson_nordstrom
from .maxwell_te import MaxwellTECopy
from .ring import RingSource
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


@sf.hookimpl
def sbpfdec_meshes():
    return {"floor_plan": FloorPlan}


@sf.hookimpl
def sbpfdec_boundaries():
    return {"impedance": Impedance}


@sf.hookimpl
def sbpfdec_sources():
    return {"ring": RingSource}
