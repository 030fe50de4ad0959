"""Load the kernel library that suits this processor, and call into it."""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_OUT_OF_MEMORY = -1


def _path(isa: str) -> Path:
    folder = os.environ.get("SBP_PRECOND_KERNEL_DIR") or Path(__file__).parent
    return Path(folder) / f"libsbp_{isa}.so"


def usable_instruction_sets() -> list[str]:
    """The builds that are installed and that this processor runs, slowest first."""
    if not _path("baseline").exists():
        raise ImportError(
            f"the compiled kernels are missing ({_path('baseline')}); install the package with "
            "'pip install .', and import it from outside the source folder"
        )
    level = ctypes.CDLL(str(_path("baseline"))).sbp_isa_level()
    return [isa for isa in INSTRUCTION_SETS[: level + 1] if _path(isa).exists()]


@cache
def _library() -> ctypes.CDLL:
    usable = usable_instruction_sets()
    isa = os.environ.get("SBP_PRECOND_ISA") or usable[-1]
    if isa not in usable:
        raise ValueError(f"SBP_PRECOND_ISA={isa} cannot run here; use one of {', '.join(usable)}")
    return ctypes.CDLL(str(_path(isa)))


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not (value.flags.c_contiguous and value.flags.aligned):
            raise ValueError("the kernels take contiguous, aligned arrays")
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    if value is None:
        return ctypes.c_void_p()
    if isinstance(value, float):
        return ctypes.c_double(value)
    return ctypes.c_int64(value)


def call(name: str, *arguments: Any) -> int:
    """Run a kernel, with the interpreter lock released.

    Arrays and structures go as pointers, None as NULL, floats as ``double`` and integers as
    ``i64``. Every kernel returns an ``i64``, in which -1 means that it ran out of memory.
    """
    function = getattr(_library(), name)
    function.restype = ctypes.c_int64
    status: int = function(*map(_argument, arguments))
    if status == _OUT_OF_MEMORY:
        raise MemoryError(f"no memory left for the work space of {name}")
    return status
