"""The hooks through which a plugin offers its parts, and the guarded reading of one plugin.

Each hook takes no arguments and returns a mapping from name to factory: a class or a function
whose keyword arguments are the part's parameters.
"""

import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import pluggy

from sbpfdec.core.checks import unknown

PROJECT = "sbpfdec"  # Also the entry-point group.
KINDS = ("equation", "operator", "integrator", "callback")

Factory: TypeAlias = Callable[..., object]

hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


class _Hooks:
    @_hookspec
    def sbpfdec_equations(self) -> Mapping[str, Factory] | None:
        """Equations, by name."""

    @_hookspec
    def sbpfdec_operators(self) -> Mapping[str, Factory] | None:
        """SBP operators, by name."""

    @_hookspec
    def sbpfdec_integrators(self) -> Mapping[str, Factory] | None:
        """Time integrators, by name."""

    @_hookspec
    def sbpfdec_callbacks(self) -> Mapping[str, Factory] | None:
        """Callbacks, by name."""


_KIND_OF_HOOK = {f"{PROJECT}_{kind}s": kind for kind in KINDS}


def check_name(name: object) -> None:
    # A colon is kept for "provider:name".
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:]+", name):
        raise ValueError(f"a name must be a string without spaces or colons, got {name!r}")


def offers(plugin: object) -> list[tuple[str, str, Factory]]:
    """Every (kind, name, factory) of `plugin`; raises if any of its hooks is wrong."""
    # With a manager of its own, a plugin is never half registered and keeps its names apart.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(_Hooks)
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
