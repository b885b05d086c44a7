"""The hooks through which a plugin offers its parts, and the checks on what they return.

Each hook takes no arguments and returns a mapping from name to factory: a class or a function
whose keyword arguments are the part's parameters.
"""

import re
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import TypeAlias

import pluggy

from sbpfdec.core.checks import unknown

PROJECT = "sbpfdec"  # Also the entry-point group.
# Each kind of plugin, with the plural that names its hook.
PLURALS = {
    "equation": "equations",
    "term": "terms",
    "operator": "operators",
    "mesh": "meshes",
    "boundary": "boundaries",
    "source": "sources",
    "integrator": "integrators",
    "callback": "callbacks",
}
KINDS = tuple(PLURALS)
_KIND_OF_HOOK = {f"{PROJECT}_{plural}": kind for kind, plural in PLURALS.items()}

Factory: TypeAlias = Callable[..., object]

hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


def _specification() -> Mapping[str, Factory] | None:
    """Every hook has this signature."""


_HOOKS = SimpleNamespace(**dict.fromkeys(_KIND_OF_HOOK, _hookspec(_specification)))


def check_name(name: object) -> None:
    # A colon is kept for "provider:name".
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:]+", name):
        raise ValueError(f"a name must be a string without spaces or colons, got {name!r}")


def offers(plugin: object) -> list[tuple[str, str, Factory]]:
    """Every (kind, name, factory) of `plugin`; raises if any of its hooks is wrong."""
    # With a manager of its own, a plugin is never half registered and keeps its names apart.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(_HOOKS)  # type: ignore[arg-type]
    manager.register(plugin, name="plugin")
    _check_hooks(manager, plugin)
    found = []
    for hook, kind in _KIND_OF_HOOK.items():
        caller = getattr(manager.hook, hook)
        results = caller()
        # pluggy drops a result of None, which is what a forgotten `return` gives.
        if len(results) < len(caller.get_hookimpls()):
            results.append(None)
        for result in results:
            if not isinstance(result, Mapping):
                raise TypeError(f"{hook} must return a mapping of name to factory, got {result!r}")
            for name, factory in result.items():
                check_name(name)
                if not callable(factory):
                    raise TypeError(
                        f"{hook} must map {name!r} to a class or a function, got {factory!r}"
                    )
                found.append((kind, name, factory))
    return found


def _check_hooks(manager: pluggy.PluginManager, plugin: object) -> None:
    callers = manager.get_hookcallers(plugin) or []
    for caller in callers:
        optional = all(hook.optionalhook for hook in caller.get_hookimpls())
        if caller.name not in _KIND_OF_HOOK and not optional:
            raise ValueError(unknown("hook", caller.name, _KIND_OF_HOOK))
    for hook in _KIND_OF_HOOK:
        if hasattr(plugin, hook) and manager.parse_hookimpl_opts(plugin, hook) is None:
            raise ValueError(f"{hook} lacks the decorator @sbpfdec.hookimpl")
    if not callers:
        raise ValueError(f"it implements none of the hooks {', '.join(_KIND_OF_HOOK)}")
