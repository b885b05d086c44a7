"""Compiles LLVM assembly for this processor, and keeps the result on disk.

A file is named by a hash of the assembly itself, so no edit of a function can leave it stale.
"""

import contextlib
import functools
import hashlib
import os
import threading
import uuid
import warnings
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from sbpfdec.operators.kernels.codegen.code import ENTRY_POINT

_DIGEST = hashlib.sha256().digest_size
_LOCK = threading.Lock()
_loaded: dict[str, tuple[Any, int]] = {}  # The engine owns the memory that the address is in.


@functools.cache
def processor() -> tuple[str, str]:
    """Its name and features. Numba's variables override them, as for a cluster of mixed nodes."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", None if name is None else "")
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def cache_folder() -> Path:
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(folder, "sbpfdec_kernels")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sbpfdec", "kernels")


def address_of(assembly: str) -> int:
    """Where the compiled function lies. It stays there as long as the process runs."""
    target = (llvm.get_process_triple(), llvm.llvm_version_info, processor())
    key = hashlib.sha256(f"{target}{assembly}".encode()).hexdigest()[:32]
    with _LOCK:
        if key not in _loaded:
            machine = _target_machine()
            content = _read(key)
            if content is None:
                content = machine.emit_object(_module(assembly, machine))
                _write(key, content)
            engine = llvm.create_mcjit_compiler(_module("", machine), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(content))
            engine.finalize_object()
            _loaded[key] = engine, engine.get_function_address(ENTRY_POINT)
        return _loaded[key][1]


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    name, features = processor()
    return target.create_target_machine(
        name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _module(assembly: str, machine: Any) -> Any:
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    module.verify()
    return module


def _read(key: str) -> bytes | None:
    try:
        stored = (cache_folder() / f"{key}.kernel").read_bytes()
    except (OSError, RuntimeError):
        return None
    digest, content = stored[:_DIGEST], stored[_DIGEST:]
    return content if hashlib.sha256(content).digest() == digest else None


def _write(key: str, content: bytes) -> None:
    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / f"{key}.kernel")
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
    except (OSError, RuntimeError):
        warnings.warn(
            "sbpfdec cannot cache its generated kernels, so every process compiles them; "
            "set NUMBA_CACHE_DIR to a writable folder",
            stacklevel=1,
        )
