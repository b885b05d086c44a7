import subprocess
import sys
from pathlib import Path

import pytest

import sbpfdec as sf
from sbpfdec.core import memory
from sbpfdec.schemes import semidiscretization

MIB = 2**20
RUN = """
equations: maxwell_tm
operator: {name: lobatto, degree: 10}
boundary_conditions: pec
mesh: {lower: [0, 0], upper: [1, 1], elements: 100, refinement_level: 1}
time: {span: [0, 1]}
"""


@pytest.fixture
def limit(tmp_path, monkeypatch):
    """Describes a process of 100 MiB in these control groups, in folders of the test's own."""

    def limit(groups, files):
        files = {"self/cgroup": groups, "self/status": "VmRSS:\t  102400 kB\n", **files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
        monkeypatch.setattr(memory, "_CGROUPS", tmp_path)

    return limit


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 300 * MIB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 300 * MIB}),
        ("0::/job/step", {"job/step/memory.max": 300 * MIB, "job/memory.max": 400 * MIB}),
        ("5:cpu:/a\n4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 300 * MIB}),
        ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": 300 * MIB}),
    ],
)
def test_the_tightest_control_group_counts(limit, groups, files):
    limit(groups, files)
    left, name = memory.available()
    assert left == 200 * MIB
    assert "cgroup" in name


def test_python_refuses_before_the_work_starts(limit, monkeypatch):
    limit("0::/", {"memory.max": 300 * MIB})
    layout = semidiscretization.Layout

    def small_only(mesh, *arguments):
        assert mesh.n_elements == 1
        return layout(mesh, *arguments)

    monkeypatch.setattr(semidiscretization, "Layout", small_only)
    mesh = sf.TreeMesh((0, 0), (1, 1), 200, periodic=True)
    # Each of its three fields takes 37 MiB, and would fit.
    with pytest.raises(ValueError, match=r"40,000 .* needs about 3\d\d MiB.*leaves 200 MiB"):
        sf.Semidiscretization(mesh, sf.MaxwellTM(), sf.sbp_operator("lobatto", degree=10))


def test_yaml_refuses_before_it_builds_the_mesh(limit, monkeypatch):
    limit("0::/", {"memory.max": 300 * MIB})
    sizes, build = [], sf.TreeMesh.__init__

    def noting(self, *arguments, **keywords):
        build(self, *arguments, **keywords)
        sizes.append(self.n_elements)

    noting.__wrapped__ = build
    monkeypatch.setattr(sf.TreeMesh, "__init__", noting)
    Path("run.yaml").write_text(RUN)
    with pytest.raises(ValueError, match=r"run.yaml:5: a run on 40,000 elements.* needs about"):
        sf.run_elixir("run.yaml")
    assert max(sizes) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_ulimit():
    Path("run.yaml").write_text(RUN)
    line = 'ulimit -v 4000000; "$0" -m sbpfdec run run.yaml --set mesh.elements=600'
    done = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert done.returncode == 1
    assert "GiB of memory, but the limit set by ulimit -v leaves" in done.stderr
