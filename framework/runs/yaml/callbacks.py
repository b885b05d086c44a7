"""The key `callbacks` of a YAML run."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

from sbpfdec.callbacks import Callback
from sbpfdec.core import registry
from sbpfdec.runs.yaml.builder import (
    Builder,
    checked,
    is_built_in,
    one_or_more,
    split_name,
)
from sbpfdec.runs.yaml.syntax.nodes import Node


class Callbacks(dict[str, Callback]):
    """By their labels or names. A repeated one gets a number, as in flux_2, and so does one
    that is `taken`."""

    def __init__(
        self,
        build: Builder,
        node: Node | None,
        defaults: Mapping[str, object],
        taken: Collection[str] = (),
    ) -> None:
        self._build, self._taken = build, taken
        for item in one_or_more(node) if node else ():
            self._read(item, defaults)

    def add(self, name: str, callback: Callback) -> None:
        names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
        self[next(one for one in names if one not in self and one not in self._taken)] = callback

    def _read(self, node: Node, defaults: Mapping[str, object]) -> None:
        build, name = self._build, split_name("callback", node)[0]
        with name.locating_errors():
            make = registry.factory("callback", name.string())
        readers: dict[str, Any] = {"exact": build.field_function}
        if is_built_in(make):
            readers |= {"fields": build.field_names, "frequencies": build.series}
            readers |= {"region": build.box}
            readers["indicator"] = self._indicator
            readers["integrals"] = lambda given: {
                key: build.state_function(text) for key, text in given.mapping().items()
            }
        callback = checked(
            build.named("callback", "callback", node, readers, defaults), Callback, node
        )
        label = node.get("label")
        self.add(label.string() if label else name.string().lower().rpartition(":")[2], callback)

    def _indicator(self, node: Node) -> object:
        is_name = node.string().isidentifier() and node.string() not in self._build.fields
        return node.string() if is_name else self._build.state_function(node)
