"""Running a script with some of its top-level assignments replaced, as Trixi.jl does."""

import ast
import contextlib
import linecache
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from sbpfdec.callbacks.callback import Callback
from sbpfdec.core.checks import choice, unknown
from sbpfdec.core.overrides import Overrides, applied
from sbpfdec.core.text import read_text
from sbpfdec.runs.yaml.syntax.literals import python_value, split_override
from sbpfdec.schemes.semidiscretization import Semidiscretization

Adjustment: TypeAlias = Callable[[object], object]

_OVERRIDES, _ADJUSTMENTS = "__sbpfdec_overrides__", "__sbpfdec_adjustments__"
# Modules that earlier elixirs imported from their own folders.
_siblings: set[str] = set()


class ElixirRun(Mapping[str, Any]):
    """The variables that an elixir left behind: `run.solution`, or `run["solution"]`."""

    def __init__(self, namespace: Mapping[str, object]) -> None:
        vars(self).update(item for item in namespace.items() if not item[0].startswith("__"))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(unknown("variable", name, self))

    def __getitem__(self, name: str) -> Any:
        if name not in vars(self):
            raise KeyError(unknown("variable", name, self))
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"<ElixirRun with {', '.join(self)}>"


def run_elixir(path: str | os.PathLike[str], /, **overrides: object) -> ElixirRun:
    """Run the script at `path` as the main program, and return its variables.

    Each override replaces the value that the script assigns to that name at its top level,
    which includes `if`, `with` and `try` blocks but not loops, functions or classes. If the
    name is assigned again, the override holds there too, unless the new value is computed from
    the old one, as in `dt = dt / 2`. Keyword arguments of the same name are left alone.

    A path that ends in .yaml is a YAML run. Its overrides are dotted keys, as in
    `run_elixir("run.yaml", **{"mesh.elements": 8})`, and it returns `semi`, `solution` and the
    callbacks by their names.
    """
    return run_file(path, (), overrides)


def run_file(
    path: str | os.PathLike[str],
    texts: Iterable[str],
    overrides: Mapping[str, object],
    adjustments: Mapping[str, Adjustment] | None = None,
) -> ElixirRun:
    """`run_elixir`, with further overrides as the command line gives them: "name=value".

    If a script has a variable named in `adjustments`, its value passes through that function.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name an elixir or a YAML file, got {path!r}")
    suffix = Path(path).suffix.lower()
    if suffix in (".yaml", ".yml", ".json"):
        from sbpfdec.runs.yaml.run import run_yaml

        return ElixirRun(run_yaml(path, texts, overrides))
    if suffix not in (".py", "") and os.path.isfile(path):
        raise ValueError(f"{path}: an elixir's name must end in .py, and a YAML run's in .yaml")
    return _run_script(path, {**dict(map(parse_override, texts)), **overrides}, adjustments or {})


def set_up(path: Path, texts: Iterable[str]) -> tuple[Semidiscretization, Sequence[Callback]]:
    """The semidiscretization and the callbacks of a file's first run, which is not started."""

    class Found(BaseException):
        """Passes through a script's `except Exception`."""

    def stop(semi: Semidiscretization, callbacks: Sequence[Callback]) -> None:
        raise Found(semi, callbacks)

    try:
        with applied(Overrides(on_solve=stop)):
            variables = run_file(path, texts, {})
    except Found as found:
        return found.args[0], found.args[1]
    for value in variables.values():
        if isinstance(value, Semidiscretization):
            return value, ()
    raise ValueError(f"{path}: it makes no Semidiscretization, so there is no set-up to draw")


def _run_script(
    path: str | os.PathLike[str],
    overrides: Mapping[str, object],
    adjustments: Mapping[str, Adjustment],
) -> ElixirRun:
    source = read_text(path, python=True)
    file = os.path.abspath(path)
    tree = ast.parse(source, file)
    valid = dict.fromkeys(name for _, line in _assignments(tree.body) for name in _targets(line))
    values = {choice("override", name, valid): value for name, value in overrides.items()}
    if len(values) < len(overrides):
        raise ValueError(f"two overrides name the same variable: {', '.join(overrides)}")
    _replace_assignments(tree, values, adjustments)
    code = compile(tree, file, "exec", dont_inherit=True)
    # Tracebacks and `inspect` could not decode a UTF-16 file themselves.
    linecache.cache[file] = (len(source), None, [f"{line}\n" for line in source.split("\n")], file)
    module = ModuleType("__main__")
    vars(module).update({"__file__": file, _OVERRIDES: values, _ADJUSTMENTS: adjustments})
    with _as_main(module, file):
        try:
            exec(code, vars(module))
        except SystemExit as stop:
            if stop.code not in (None, 0):
                raise
    return ElixirRun(vars(module))


def parse_override(override: str) -> tuple[str, object]:
    """The name and the value of "name=value". Nothing in it is executed."""
    name, text = split_override(override)
    try:
        return name, python_value(text)
    except (TypeError, ValueError) as error:
        raise ValueError(f"override {name!r}: {error}") from None


def _assignments(
    block: list[ast.stmt],
) -> Iterator[tuple[list[ast.stmt], ast.Assign | ast.AnnAssign]]:
    """Each top-level assignment, with the block that holds it."""
    for statement in block:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            yield block, statement
        elif isinstance(statement, ast.If | ast.With | ast.Try):
            for part in (statement, *getattr(statement, "handlers", ())):
                for field in ("body", "orelse", "finalbody"):
                    yield from _assignments(getattr(part, field, []))


def _names(tree: ast.AST, context: type[ast.expr_context]) -> list[str]:
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return [node.id for node in nodes if isinstance(node.ctx, context)]


def _left_sides(statement: ast.Assign | ast.AnnAssign) -> list[ast.expr]:
    return statement.targets if isinstance(statement, ast.Assign) else [statement.target]


def _targets(statement: ast.Assign | ast.AnnAssign) -> list[str]:
    return [name for side in _left_sides(statement) for name in _names(side, ast.Store)]


def _replace_assignments(
    tree: ast.Module, values: Mapping[str, object], adjusted: Mapping[str, Adjustment]
) -> None:
    seen = set()
    for block, statement in list(_assignments(tree.body)):
        reads = _names(statement, ast.Load)
        for name in _targets(statement):
            if not (name in values or name in adjusted) or (name in seen and name in reads):
                continue
            seen.add(name)
            value = f"{_OVERRIDES}[{name!r}]" if name in values else name
            if name in adjusted:
                value = f"{_ADJUSTMENTS}[{name!r}]({value})"
            replacement = ast.parse(f"{name} = {value}").body[0]
            for node in ast.walk(replacement):
                ast.copy_location(node, statement)
            first, *others = _left_sides(statement)
            if name in values and isinstance(first, ast.Name) and not others:
                block[block.index(statement)] = replacement
            else:  # An adjustment or the statement's other targets still need it.
                block.insert(block.index(statement) + 1, replacement)


@contextlib.contextmanager
def _as_main(module: ModuleType, file: str) -> Iterator[None]:
    """The interpreter as `python file` would set it up."""
    # Another folder may have its own helpers.py, or this one may have been edited since.
    while _siblings:
        sys.modules.pop(_siblings.pop(), None)
    folder = Path(file).resolve().parent
    already_importable = any(Path(entry).resolve() == folder for entry in sys.path)
    main, arguments, imported = sys.modules["__main__"], sys.argv, set(sys.modules)
    sys.modules["__main__"], sys.argv = module, [file]
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        if not already_importable:
            _siblings.update(n for n in set(sys.modules) - imported if _lives_in(folder, n))
        sys.modules["__main__"], sys.argv = main, arguments
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))


def _lives_in(folder: Path, module_name: str) -> bool:
    top = module_name.partition(".")[0]
    spec = getattr(sys.modules.get(top), "__spec__", None)
    if spec is None:
        return False
    packages = spec.submodule_search_locations or ()
    return spec.origin == str(folder / f"{top}.py") or str(folder / top) in packages
