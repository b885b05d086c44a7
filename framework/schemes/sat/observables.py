"""A law's fields as expressions, which probes, monitors, plots and files evaluate."""

import numpy as np

from sbpfdec.equations.conservation.traced import TracedLaw
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.symbols import Symbol
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine.tables import FUNCTIONS
from sbpfdec.operators.kernels.memory.storage import Storage


def observables(law: TracedLaw, storage: Storage) -> dict[str, Node]:
    kinds = storage.layout.nodal

    def combine(symbol: Symbol, arguments: list[Node]) -> Node:
        if symbol.value is not None:
            return ex.Known(kinds, np.asarray(symbol.value))
        match symbol.operation:
            case "add":
                return ex.total(kinds, arguments)
            case "subtract":
                return ex.total(kinds, [arguments[0], ex.scaled(arguments[1], -1.0)])
            case "negative":
                return ex.scaled(arguments[0], -1.0)
            case name if name in FUNCTIONS:
                return ex.Pointwise(kinds, name, tuple(arguments))
        what = "a branch or a comparison" if symbol.is_condition else f"np.{symbol.operation}"
        raise ValueError(
            f"{law.source_of('derived')} must use only arithmetic and NumPy's "
            f"{', '.join(name for name in FUNCTIONS[3:] if name not in ('sign', 'time'))}, "
            f"but has {what}"
        )

    leaves = dict(zip(law.unknowns, storage.unknowns, strict=True))
    nodes = symbols.folded(law.formulas.values(), leaves, combine)
    return {name: nodes[formula] for name, formula in law.formulas.items()}
