"""From YAML nodes to objects, guided by the signatures of their classes."""

import contextlib
import re
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from sbpfdec import equations, meshes
from sbpfdec.core import registry
from sbpfdec.core.hooks import Factory
from sbpfdec.meshes import Mesh
from sbpfdec.meshes.layouts.layout_file import ChipLayout
from sbpfdec.runs.yaml.functions import (
    ComplexFunction,
    FieldsFunction,
    FormulaFunction,
    Function,
    ListFunction,
    StateFunction,
)
from sbpfdec.runs.yaml.signatures import ANYTHING, MATERIAL, NUMBERS, Expected, signature
from sbpfdec.runs.yaml.syntax.literals import scalar
from sbpfdec.runs.yaml.syntax.nodes import ConfigError, MappingNode, Node, ScalarNode, SequenceNode
from sbpfdec.runs.yaml.syntax.reader import MAX_VALUES

T = TypeVar("T")
Readers: TypeAlias = Mapping[str, Callable[[Node], object]]
# The classes to choose from by name, or a kind in the registry.
Catalogue: TypeAlias = Mapping[str, Factory] | str

_SHAPES = {
    "box": equations.Box,
    "sphere": equations.Sphere,
    "cylinder": equations.Cylinder,
    "polygon": equations.Polygon,
    "prism": meshes.Prism,
    "outside": meshes.Outside,
}
_KEYS_OF_SHAPES = ("value", "name", "region", "layer")
_PARTS = ("real", "imag")
_POLES = {"drude": equations.Drude, "lorentz": equations.Lorentz}
_WAVEFORMS = {
    "gaussian_pulse": equations.GaussianPulse,
    "continuous_wave": equations.ContinuousWave,
}
_EXCLUSIVE_KEYS = [("dt", "cfl"), ("interval", "dt"), ("width", "bandwidth")]
_EXCLUSIVE_KEYS += [(step, tolerance) for step in ("dt", "cfl") for tolerance in ("rtol", "atol")]


class Builder:
    """Holds what formulas may refer to, and remembers which node each object came from."""

    def __init__(self, constants: Mapping[str, float]) -> None:
        self.constants = constants
        self.axes = "xyz"
        self.fields: tuple[str, ...] = ()
        self.solutions: tuple[str, ...] = ()
        self.media: equations.Media | None = None
        self.layout: ChipLayout | None = None
        self._origins: list[tuple[object, Node]] = []

    def named(
        self,
        what: str,
        catalogue: Catalogue,
        node: Node,
        readers: Readers | None = None,
        defaults: Mapping[str, object] | None = None,
    ) -> Any:
        """The object for `name`, or for `{name: ..., parameter: ...}`."""
        name, parameters = split_name(what, node)
        if isinstance(catalogue, str):
            with name.locating_errors():
                make = registry.factory(catalogue, name.string())
        else:
            make = catalogue[name.name(what, catalogue)]
        return self.call(make, parameters, readers, defaults, f"{name.string()} parameter")

    def call(
        self,
        make: Factory,
        node: Node,
        readers: Readers | None = None,
        defaults: Mapping[str, object] | None = None,
        what: str = "key",
    ) -> Any:
        """`make(**mapping)`. `readers` read some parameters; `defaults` fill those it has."""
        arguments = self.arguments(make, node, readers, defaults, what)
        with self.locating_errors(node):
            result = make(**arguments)
        self.remember(result, node)
        return result

    def remember(self, made: object, node: Node) -> None:
        """From now on, `locating_errors` gives the errors of this object's methods to `node`."""
        self._origins.append((made, node))

    def arguments(
        self,
        make: Factory,
        node: Node,
        readers: Readers | None = None,
        defaults: Mapping[str, object] | None = None,
        what: str = "key",
    ) -> dict[str, Any]:
        parameters, required, is_open = signature(make)
        result = {key: value for key, value in (defaults or {}).items() if key in parameters}
        # The key `name` says which class is meant, so a parameter of that name is called `label`.
        keys = {"label" if key == "name" else key: key for key in parameters}
        needed = [key for key, name in keys.items() if name in required and name not in result]
        given = without_displaced(node.mapping(None if is_open else keys, needed, what))
        special = {"waveform": self._waveform, "poles": self._poles}
        special |= {"port": self.port} if "port" in parameters and is_built_in(make) else {}
        special |= readers or {}
        for key, value in given.items():
            name = keys.get(key, key)
            if name in special and not value.is_null:
                result[name] = special[name](value)
            else:
                result[name] = self.value(value, parameters.get(name, ANYTHING))
        return result

    def value(self, node: Node, expected: Expected) -> Any:
        if node.is_null:
            return None
        if isinstance(node, ScalarNode):
            return self._scalar(
                node, expected if expected.accepts_scalar else expected.items or expected
            )
        if expected.variables and _is_complex(node):
            return self._formula_or_pair(node, expected.variables)
        if not expected.collection:
            raise node.mismatch("a name" if expected.text else "a single value")
        if isinstance(node, MappingNode):
            keys = {key.text.lower() for key, _ in node.entries}
            if expected.shapes and "medium" in keys:
                return self._medium(node)
            if expected.shapes and (keys & {"background", "shapes"} or not expected.text):
                return self._shapes(node)
            entries = node.mapping().items()
            return {key: self.value(item, expected.items or expected) for key, item in entries}
        nodes = node.sequence()
        if expected.shapes and any(n.get(key) for n in nodes for key in _KEYS_OF_SHAPES):
            return self._pairs(node)
        items = [self.value(item, expected.items or expected) for item in nodes]
        return ListFunction(items) if any(isinstance(i, Function) for i in items) else items

    def field_function(self, node: Node, fields: Sequence[str] = ()) -> Function | str:
        """A solution's name, or a formula for each field."""
        if not isinstance(node, ScalarNode):
            formulas = node.mapping(fields or self.fields, what="field").items()
            return FieldsFunction(
                {name: self._formula_or_pair(text, "xt") for name, text in formulas}
            )
        if not node.text.isidentifier():
            example = f"{{{self.fields[-1]}: {node.text[:40]}}}"
            raise node.mismatch(f"a solution's name, or a formula for each field as in {example}")
        return node.name("solution", self.solutions)

    def state_function(self, node: Node) -> Function:
        return StateFunction(node, [*self.axes, "t", *self.fields], self.constants)

    def field_names(self, node: Node) -> list[str]:
        return [item.name("field", self.fields) for item in one_or_more(node)]

    def shapes(self, node: Node) -> list[Any]:
        """Those of a list, in which a layer of the layout stands for all its pieces."""
        if not node.get("layer"):
            is_list = isinstance(node, SequenceNode)
            return (
                [s for n in node.sequence() for s in self.shapes(n)]
                if is_list
                else [self.shape(node)]
            )
        keys = node.mapping(["z"], ["layer"])
        if self.layout is None:
            raise node.error("a layer needs the key 'layout', as in layout: {path: chip.gds}")
        if ("z" in keys) != (len(self.axes) == 3):
            raise node.error("a layer has z: [bottom, top] in 3D, and only there")
        with keys["layer"].locating_errors():
            z = self.value(keys["z"], NUMBERS) if "z" in keys else None
            return list(self.layout.shapes(keys["layer"].string(), z))

    def port(self, node: Node) -> Any:
        return self.call(equations.Port, node, what="port parameter")

    def shape(self, node: Node) -> Any:
        if node.get("region"):
            return meshes.Region(node.mapping([], ["region"])["region"].string())
        shape = self.named("shape", _SHAPES, node, {"shape": self.shape})
        with node.locating_errors():
            shape.check_dimension(len(self.axes), "")
        return shape

    def box(self, node: Node) -> object:
        if isinstance(node, MappingNode):
            corners = node.mapping([], ["lower", "upper"])
            return [self.value(corners[key], NUMBERS) for key in ("lower", "upper")]
        if isinstance(node, ScalarNode):
            raise node.mismatch("a box {lower: [...], upper: [...]}")
        return self.value(node, NUMBERS)

    def series(self, node: Node) -> Any:
        """Numbers in a list, or evenly spaced ones as {from: ..., to: ..., count: ...}."""
        if not isinstance(node, MappingNode):
            return self.value(node, NUMBERS)
        keys = node.mapping([], ["from", "to", "count"])
        count = keys["count"].integer(self.constants, minimum=2)
        if count > MAX_VALUES:
            raise keys["count"].error(f"count must be at most {MAX_VALUES:,}, got {count:,}")
        first, last = (keys[key].number(self.constants) for key in ("from", "to"))
        return np.linspace(first, last, count)

    @contextlib.contextmanager
    def locating_errors(
        self, node: Node | None, keys: Mapping[str, Node] | None = None
    ) -> Iterator[None]:
        """Give a ValueError or TypeError of the block the line that is most likely at fault.

        That is the line of the object whose method raised it, or else of `node`; or better, of
        the one among their keys (or `keys`) that the message names first. Without any of these,
        the error stays as it is.
        """
        try:
            yield
        except ConfigError:
            raise
        except (TypeError, ValueError) as error:
            origin, words = self._origin(error), re.findall(r"\w+", str(error).lower())
            if origin is not None or keys is None:
                node = origin or node
                keys = node.mapping() if isinstance(node, MappingNode) else {}
            elif node is None:
                words = words[:1]  # Only a message about the key itself begins with it.
            by_word = {key.lower(): value for key, value in keys.items() if key.lower() != "name"}
            at_fault = next((by_word[word] for word in words if word in by_word), node)
            if at_fault is None:
                raise
            raise at_fault.error(f"{error}{_place_in_plugin(error)}") from None

    def _origin(self, error: Exception) -> Node | None:
        # A mesh that refuses a point is not what is wrong.
        nodes = {id(made): node for made, node in self._origins if not isinstance(made, Mesh)}
        for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
            # In a constructor, such variables are left over from loops that have ended.
            variables = () if frame.f_code.co_name == "__init__" else ("self", "source")
            for variable in variables:
                if variable in frame.f_locals and id(frame.f_locals[variable]) in nodes:
                    return nodes[id(frame.f_locals[variable])]
        return None

    def _scalar(self, node: ScalarNode, expected: Expected) -> object:
        if not (expected.number or expected.variables or expected.flag):
            return node.path() if expected.path else node.text
        if expected.flag and not (expected.number or expected.variables or expected.text):
            return node.boolean()
        if expected.text and node.quoted and not expected.variables:
            return node.text
        with node.locating_errors():
            value = self.constants.get(node.text, scalar(node.text, self.constants))
        if isinstance(value, bool) and not expected.flag:
            raise node.mismatch("a number")
        if isinstance(value, str):
            return self._word_or_formula(node, expected)
        if expected.number is int and not isinstance(value, bool | None):
            return node.integer(self.constants)
        return (
            value if expected.number or expected.flag else self._formula(node, expected.variables)
        )

    def _word_or_formula(self, node: ScalarNode, expected: Expected) -> object:
        is_word = re.fullmatch(r"[\w.:/\\~ -]*", node.text) is not None
        try:
            function = self._formula(node, expected.variables)
        except ConfigError:
            if expected.text and (is_word or not expected.variables):
                return node.text
            raise
        if not function.is_constant or not expected.number:
            return function
        return node.text if expected.text and is_word else function()

    def _formula(self, node: Node, variables: str) -> FormulaFunction:
        names = self.axes * ("x" in variables) + "t" * ("t" in variables)
        return FormulaFunction(node, names, self.constants)

    def _formula_or_pair(self, node: Node, variables: str) -> Function:
        if not _is_complex(node):
            return self._formula(node, variables)
        parts = {key: self._formula(part, variables) for key, part in node.mapping(_PARTS).items()}
        return ComplexFunction(parts.get("real"), parts.get("imag"))

    def _waveform(self, node: Node) -> object:
        if isinstance(node, ScalarNode) and not re.fullmatch(r"[A-Za-z_]{5,}", node.text):
            return self._formula(node, "t")
        return self.named("waveform", _WAVEFORMS, node)

    def _medium(self, node: Node) -> object:
        keys = node.mapping(["column_unit"], ["medium"])
        if self.media is None:
            raise node.error(
                "a medium needs the key 'media', as in media: {unit: um, wavelengths: [1.5, 1.6]}"
            )
        name = keys["medium"]
        with name.locating_errors():
            if not re.search(r"[./\\]", name.string()) and "column_unit" not in keys:
                return self.media[name.string()]
            unit = keys["column_unit"].string() if "column_unit" in keys else None
            return self.media.read(name.input_path(), unit)

    def _poles(self, node: Node) -> list[object]:
        return [self.named("pole", _POLES, item) for item in one_or_more(node)]

    def _shapes(self, node: Node) -> object:
        keys = node.mapping(["background"], ["shapes"])
        pairs = self._pairs(keys["shapes"])
        if "background" not in keys:
            return pairs
        return equations.Shapes(self.value(keys["background"], MATERIAL), pairs)

    def _pairs(self, node: Node) -> list[tuple[Any, Any]]:
        pairs = []
        for item in one_or_more(node):
            value = item.mapping(required=["value"])["value"]
            material = self.value(value, MATERIAL)
            pairs += [(shape, material) for shape in self.shapes(without(item, "value"))]
        return pairs


def split_name(what: str, node: Node) -> tuple[Node, Node]:
    """The node of the name, and the mapping of the parameters."""
    if node.get("name"):
        return node.mapping(required=["name"])["name"], without(node, "name")
    if isinstance(node, ScalarNode) and not node.is_null:
        return node, MappingNode(node.file, node.line, ())
    if isinstance(node, MappingNode):
        raise node.error(f"the key 'name' is missing; write the {what} as {{name: ..., key: ...}}")
    raise node.mismatch(f"the {what}'s name, or {{name: ..., key: ...}}")


def checked(made: object, kind: Callable[..., T], node: Node) -> T:
    """What a plugin's factory gave, if it is an instance of the class `kind`."""
    assert isinstance(kind, type)
    if not isinstance(made, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise node.error(f"this plugin must give {article} {kind.__name__}, got {made!r}")
    return cast(T, made)


def is_built_in(make: Factory) -> bool:
    """A plugin's parameter may have the name of a built-in one, and mean something else."""
    return getattr(getattr(make, "func", make), "__module__", "").startswith("sbpfdec.")


def one_or_more(node: Node) -> list[Node]:
    return node.sequence() if isinstance(node, SequenceNode) or node.is_null else [node]


def without(node: Node, key: str) -> MappingNode:
    assert isinstance(node, MappingNode)
    entries = tuple(entry for entry in node.entries if entry.key.text.lower() != key)
    return MappingNode(node.file, node.line, entries)


def without_displaced(values: dict[str, Node]) -> dict[str, Node]:
    """Of two keys that exclude each other, one from an override displaces the file's."""
    for pair in _EXCLUSIVE_KEYS:
        if all(key in values and not values[key].is_null for key in pair):
            in_file = [key for key in pair if values[key].line]
            if len(in_file) == 1:
                del values[in_file[0]]
    return values


def _is_complex(node: Node) -> bool:
    return any(map(node.get, _PARTS))


def _place_in_plugin(error: Exception) -> str:
    """A plugin's bug would otherwise look like a mistake in the file, with nothing to go on."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    is_known = package in ("sbpfdec", "numpy", "scipy", "matplotlib")
    return "" if is_known else f" (raised at {frame.f_code.co_filename}:{line})"
