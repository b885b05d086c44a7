"""The kernels for processors other than this one. They run here, and compile for their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
import llvmlite.binding as llvm
import numba
import pytest

tests, triple, cpu, features, expected = sys.argv[1:]
numba.config.CPU_FEATURES, own = features, numba.config.CPU_FEATURES
from sbpfdec.operators.kernels.machine import jit  # This chooses the tiles and the joins.
numba.config.CPU_FEATURES = own
from sbpfdec.operators.kernels.machine.sweep import sweep

assert jit.TILE_COLUMNS == (4 if "avx512" in features else 1)
assert pytest.main([tests, "-q", "-x", "-p", "no:cacheprovider"]) == 0
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features)
module = llvm.parse_assembly(sweep().inspect_llvm())
module.triple, module.data_layout = triple, str(machine.target_data)
assert expected in machine.emit_assembly(module)
"""


@pytest.mark.parametrize(
    "target",
    [
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f", "%zmm"),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon", "fmla"),
    ],
    ids=lambda target: target[1],
)
def test_the_kernels_of_another_processor_are_right_and_compile_for_it(target):
    command = [sys.executable, "-c", SCRIPT, Path(__file__).with_name("test_kernels.py"), *target]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").absolute())}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
