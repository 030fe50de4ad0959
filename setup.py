"""Build the C kernels through CMake. The metadata is in setup.cfg."""

import os
import shlex
import subprocess
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent.resolve()


class CMakeBuild(build_ext):
    """Configure, build and install the kernel libraries into the package."""

    def run(self) -> None:
        prefix = ROOT if self.inplace or self.editable_mode else Path(self.build_lib).resolve()
        tree = str(Path(self.build_temp).resolve())
        extra = shlex.split(os.environ.get("CMAKE_ARGS", ""))
        for command in (
            ["-S", str(ROOT), "-B", tree, "-DSBP_PETSC=OFF", *extra],
            ["--build", tree, "--parallel"],
            ["--install", tree, "--prefix", str(prefix), "--component", "kernels"],
        ):
            subprocess.run(["cmake", *command], check=True)

    def get_outputs(self) -> list[str]:
        return [str(path) for path in Path(self.build_lib).glob("sbp_precond/kernels/libsbp_*")]

    def get_output_mapping(self) -> dict[str, str]:
        return {}


class PlatformWheel(bdist_wheel):
    """The kernels are loaded by ctypes, so one wheel serves every Python on a platform."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    ext_modules=[Extension("sbp_precond.kernels.libsbp", sources=[])],
    cmdclass={"build_ext": CMakeBuild, "bdist_wheel": PlatformWheel},
)
