"""The wheel, built from the sdist, and a git URL each install and run outside the checkout."""

import os
import platform
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest
from petsc_programs.hosts import HOST, assert_solved_at_once, compile_host

import sbp_precond as sbp
from sbp_precond.kernels.library import INSTRUCTION_SETS

pytestmark = pytest.mark.packaging
ROOT = Path(__file__).parents[2]
UNOPTIMISED = "-DCMAKE_BUILD_TYPE=Debug"  # 4 times as fast to compile; all other tests run on -O3
PROBE = """
import sys, numpy, sbp_precond as sbp
assert sbp.__file__.startswith(sys.prefix), sbp.__file__
problem = sbp.heat((33, 29), source=1.0)
assert sbp.solve(problem.matrix, problem.rhs).iterations == 1
print(numpy.__version__)
"""


def run(*command, cwd, check=True, **variables):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert not (check and result.returncode), result.stdout + result.stderr
    return result


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files as they are now, without anything that was built."""
    folder = tmp_path_factory.mktemp("source") / "repository"
    built = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder, ignore=built)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org")
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Snapshot"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """As `make wheel` builds it, which is from the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    run(source / "scripts/wheel.sh", sys.executable, folder, cwd=folder, CMAKE_ARGS=UNOPTIMISED)
    assert len(list(folder.glob("*.tar.gz"))) == 1
    (built,) = folder.glob("*.whl")
    return built


def install(folder, *requirements, **variables):
    """Make a new environment, and return its site-packages."""
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    run(*pip, "install", "--no-compile", *requirements, cwd=folder, **variables)
    (site,) = folder.glob("lib/python*/site-packages")
    return site


def lend(site, *names):
    """Link packages of this environment into another, which is quicker than installing them."""
    for spec in (spec for spec in map(find_spec, names) if spec and spec.origin):
        path = Path(spec.origin)
        path = path.parent if spec.submodule_search_locations else path
        for part in (path, *path.parent.glob(f"{path.name}.libs")):
            (site / part.name).symlink_to(part)


def test_the_wheel_is_manylinux_and_has_every_instruction_set(wheel):
    assert f"-{sbp.__version__}-py3-none-manylinux" in wheel.name
    built = INSTRUCTION_SETS if platform.machine() == "x86_64" else ["baseline"]
    libraries = {name for name in zipfile.ZipFile(wheel).namelist() if name.endswith(".so")}
    assert libraries == {f"sbp_precond/kernels/libsbp_{isa}.so" for isa in built}


def test_the_wheel_with_numpy_2_and_no_compiler_or_petsc(wheel, tmp_path):
    bare = {"PATH": str(tmp_path / "bin")}
    install(tmp_path, "--only-binary", ":all:", wheel, "numpy>=2", **bare)
    assert run("python", "-c", PROBE, cwd=tmp_path, **bare).stdout.startswith("2.")
    run("sbp-precond", "solve", "advection", "--grid", "1001", cwd=tmp_path, **bare)
    result = run("sbp-precond", "petsc-plugin", cwd=tmp_path, check=False, **bare)
    assert result.returncode != 0
    assert "pip install petsc4py" in result.stderr


def test_git_url(source, tmp_path):
    site = install(tmp_path, "--no-deps", f"git+{source.as_uri()}", CMAKE_ARGS=UNOPTIMISED)
    lend(site, "numpy", "scipy")
    run(tmp_path / "bin/python", "-c", PROBE, cwd=tmp_path)


@pytest.mark.petsc
def test_wheel_and_its_plugin_in_an_environment_that_is_not_activated(wheel, mpiexec, tmp_path):
    site = install(tmp_path, "--no-deps", wheel)
    lend(site, "numpy", "scipy", "threadpoolctl", "petsc", "petsc4py", "mpi4py")
    plugin = run(tmp_path / "bin/sbp-precond", "petsc-plugin", cwd=tmp_path).stdout
    options = ("-dll_append", plugin.removesuffix("\n"), "-heat_pc_type", "sbp")
    env = {"PYTHONPATH": None, "VIRTUAL_ENV": None, "PYTHONVERBOSE": "1"}
    result = mpiexec(2, compile_host(HOST, tmp_path), *options, env=env, cwd=tmp_path)
    assert_solved_at_once(result.stdout, solves=2)
    assert str(site / "sbp_precond/petsc") in result.stderr
