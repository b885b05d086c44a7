"""How much more memory this process can have."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available(processes: int = 1) -> tuple[float, str]:
    """The bytes left under the tightest limit, and that limit's name.

    `processes` share the machine equally. What other programs use is not counted, since they may
    end or be swapped out, and nor is swap space.
    """
    status = _text(_PROCESS / "status")
    used = {key: 1024 * int(size) for key, size in re.findall(r"(Vm\w+):\s*(\d+)", status)}
    machine = "this machine" if processes == 1 else f"this machine, shared by {processes} ranks,"
    limits = [(_physical() / processes - used.get("VmRSS", 0), machine)]
    limits += [
        (size - used.get("VmRSS", 0), "the limit of this job or container (cgroup)")
        for size in _cgroup_limits()
    ]
    if sys.platform != "win32":
        import resource

        for kind, key, flag in (
            (resource.RLIMIT_AS, "VmSize", "-v"),
            (resource.RLIMIT_DATA, "VmData", "-d"),
        ):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append((size - used.get(key, 0), f"the limit set by ulimit {flag}"))
    left, name = min(limits)
    return max(left, 0), name


def _physical() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return 2.0**40  # Not reported on Windows; this still refuses absurd sizes.


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's group and of all groups above it, in versions 1 and 2."""
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):/(.*)$", _text(_PROCESS / "cgroup")):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        # In a container the group's own folder may be mounted as the top one.
        for folder in (Path(group), *Path(group).parents):
            with contextlib.suppress(ValueError):  # "max", or no such file
                yield int(_text(_CGROUPS / controllers / folder / name))


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
