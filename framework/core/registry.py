"""Equations, meshes and the other kinds of plugin by name, from any provider.

A provider is the package itself, an installed distribution with an entry point in the group
`sbpfdec`, or a script or module that uses `register`.
"""

from __future__ import annotations

import importlib
import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

from sbpfdec.core.checks import choice, unknown
from sbpfdec.core.hooks import KINDS, PROJECT, Factory, check_name, offers

_F = TypeVar("_F", bound=Factory)

# The built-in names of the first release. Any later one gives way to a plugin's part of that name,
# which may be older, so that a new release does not change what a program means.
_RESERVED = {
    "equation": "acoustics maxwell_3d maxwell_te maxwell_tm",
    "operator": "lobatto strand",
    "mesh": "tree",
    "boundary": "pml prescribed",
    "source": "distributed line plane_wave point sheet",
    "integrator": "carpenter_kennedy_2n54 chebyshev crank_nicolson gauss_legendre leapfrog ssprk33 "
    "symplectic",
    "callback": "analysis divergence energy flux fourier progress save_restart save_solution "
    "summary time_series",
}


class PluginWarning(UserWarning):
    """A plugin could not be loaded, or repeats a name."""


class Listed(NamedTuple):
    kind: str
    name: str
    provider: str
    summary: str


class _Entry(NamedTuple):
    kind: str
    name: str
    provider: str
    factory: Factory

    @property
    def full_name(self) -> str:
        return f"{self.provider}:{self.name}"


class Registry:
    """The built-in parts come from the module named `builtins`, imported on first use."""

    def __init__(self, builtins: str = "sbpfdec.built_in") -> None:
        self._builtins_module = builtins
        self._registered: dict[tuple[str, str, str], _Entry] = {}
        self._installed: list[_Entry] = []
        self._failures: list[str] = []
        self._discovered = False
        self._warned: set[str] = set()

    def add(self, kind: str, name: str, provider: str, factory: Factory) -> None:
        """Offer `factory`, replacing what this provider offered under the name before."""
        self._registered[kind, name.lower(), provider] = _Entry(kind, name, provider, factory)

    def factory(self, kind: str, name: str, besides: Sequence[str] = ()) -> Factory:
        """The class or function behind `name` or `provider:name`, in any letter case.

        The error for an unknown name also lists `besides`, which the caller would have accepted.
        """
        kind = choice("kind", kind, KINDS)
        if not isinstance(name, str):
            raise TypeError(f"the {kind}'s name must be a string, got {name!r}")
        # No plugin can change what a reserved name means, so none is imported for it.
        matches = _matching(self._built_in, kind, name)
        if not (matches and _is_reserved(matches[0])):
            self._discover()
            matches = _preferred(_matching(self._entries(), kind, name))
        if len(matches) > 1:
            raise ValueError(_clash(matches))
        if not matches:
            what = "boundary condition" if kind == "boundary" else kind
            message = unknown(what, name, dict.fromkeys([*besides, *self.names(kind)]))
            raise ValueError("\n".join([message, *self._failures]))
        for problem in self._known_problems():
            if problem not in self._warned:
                self._warned.add(problem)
                warnings.warn(problem, PluginWarning, stacklevel=4)
        return matches[0].factory

    def create(self, kind: str, name: str, parameters: Mapping[str, object]) -> object:
        make = self.factory(kind, name)
        _check_parameters(f"{kind} {name!r}", make, parameters)
        return make(**parameters)

    def names(self, kind: str) -> list[str]:
        return list(dict.fromkeys(row.name for row in self.listing() if row.kind == kind))

    def listing(self) -> list[Listed]:
        self._discover()
        return [
            Listed(kind, name, provider, (inspect.getdoc(make) or "").partition("\n")[0])
            for kind, name, provider, make in self._entries()
        ]

    def problems(self) -> list[str]:
        """One message for each plugin that failed to load and for each repeated name."""
        self._discover()
        return self._known_problems()

    @cached_property
    def _built_in(self) -> list[_Entry]:
        module = importlib.import_module(self._builtins_module)
        return [_Entry(kind, name, PROJECT, make) for kind, name, make in offers(module)]

    def _entries(self) -> list[_Entry]:
        # One object offered twice under one name is no clash.
        distinct: dict[tuple[str, str, int], _Entry] = {}
        for entry in [*self._built_in, *self._installed, *self._registered.values()]:
            distinct.setdefault((entry.kind, entry.name.lower(), id(entry.factory)), entry)
        return sorted(
            distinct.values(),
            key=lambda entry: (KINDS.index(entry.kind), entry.name.lower(), entry.provider),
        )

    def _known_problems(self) -> list[str]:
        duplicates: dict[tuple[str, str], list[_Entry]] = {}
        for entry in self._entries():
            duplicates.setdefault((entry.kind, entry.name.lower()), []).append(entry)
        groups = map(_preferred, duplicates.values())
        return self._failures + [_clash(group) for group in groups if len(group) > 1]

    def _discover(self) -> None:
        if self._discovered:
            return
        from importlib.metadata import entry_points

        # Set first, because a plugin may look up a name while it is being imported.
        self._discovered = True
        points = [
            ((point.dist.name if point.dist else None) or point.name, point)
            for point in entry_points(group=PROJECT)
        ]
        for provider, point in sorted(points, key=lambda pair: (pair[0], pair[1].value)):
            try:
                plugin = point.load()
                found = offers(plugin() if inspect.isclass(plugin) else plugin)
            except KeyboardInterrupt:
                self._discovered = False
                self._installed.clear()
                self._failures.clear()
                raise
            except BaseException as error:  # Even sys.exit() in a plugin must spare the others.
                self._failures.append(
                    f"the plugin {provider!r} ({point.value}) failed to load: "
                    f"{type(error).__name__}: {' '.join(str(error).split())}"
                )
            else:
                self._installed += [_Entry(kind, key, provider, make) for kind, key, make in found]


def _matching(entries: list[_Entry], kind: str, spelling: str) -> list[_Entry]:
    provider, _, name = spelling.lower().rpartition(":")
    return [
        entry
        for entry in entries
        if (entry.kind, entry.name.lower()) == (kind, name)
        and (not provider or _normalised(provider) == _normalised(entry.provider))
    ]


def _is_reserved(entry: _Entry) -> bool:
    return entry.name.lower() in _RESERVED.get(entry.kind, "").split()


def _preferred(duplicates: list[_Entry]) -> list[_Entry]:
    plugins = [entry for entry in duplicates if entry.provider != PROJECT or _is_reserved(entry)]
    return plugins or duplicates


def _normalised(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution).lower()  # As in PEP 503.


def _clash(duplicates: list[_Entry]) -> str:
    providers = list(dict.fromkeys(entry.provider for entry in duplicates))
    what = f"the {duplicates[0].kind} name {duplicates[0].name!r}"
    if len(providers) == 1:
        return f"{what} is offered more than once by {providers[0]!r}, so it cannot be used"
    others = " or ".join(repr(entry.full_name) for entry in duplicates if entry.provider != PROJECT)
    if PROJECT in providers:
        return f"{what} keeps meaning the built-in one; write {others} for the plugin's"
    return f"{what} is offered by {' and '.join(providers)}; write {others}"


def _check_parameters(what: str, make: Factory, given: Mapping[str, object]) -> None:
    try:
        declared = inspect.signature(make).parameters.values()
    except (TypeError, ValueError):
        return  # A compiled factory has no signature, and gives its own message.
    valid = {p.name: p for p in declared if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if not any(p.kind == p.VAR_KEYWORD for p in declared):
        for name in given:
            if name not in valid:
                raise TypeError(f"{what}: {unknown('parameter', name, valid)}")
    missing = [name for name, p in valid.items() if p.default is p.empty and name not in given]
    if missing:
        raise TypeError(
            f"{what} needs a value for {', '.join(missing)}; its parameters: {', '.join(valid)}"
        )


_REGISTRY = Registry()


def register(kind: str, name: str) -> Callable[[_F], _F]:
    """A decorator that offers a class or a function under `name`.

    `kind` is "equation", "term", "operator", "mesh", "boundary", "source", "integrator" or
    "callback". Running the script or the notebook cell again replaces the earlier definition.
    """
    kind = choice("kind", kind, KINDS)
    check_name(name)
    module = inspect.stack(0)[1].frame.f_globals.get("__name__", "__main__")
    provider = "script" if module in ("__main__", "__mp_main__") else module

    def decorate(make: _F) -> _F:
        if not callable(make):
            raise TypeError(f"the {kind} {name!r} must be a class or a function, got {make!r}")
        _REGISTRY.add(kind, name, provider, make)
        return make

    return decorate


def factory(kind: str, name: str, besides: Sequence[str] = ()) -> Factory:
    return _REGISTRY.factory(kind, name, besides)


def create(kind: str, name: str, parameters: Mapping[str, object]) -> object:
    return _REGISTRY.create(kind, name, parameters)


def has(kind: str, name: str) -> bool:
    return name.lower() in map(str.lower, _REGISTRY.names(kind))


def listing() -> list[Listed]:
    return _REGISTRY.listing()


def problems() -> list[str]:
    return _REGISTRY.problems()
