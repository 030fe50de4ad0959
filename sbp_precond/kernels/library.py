"""Load the kernel library that suits this processor, and declare the kernels in it.

A binding declares each kernel once, with a type for each parameter of its C prototype::

    _dot = Kernel("sbp_dot", INT, REALS, REALS, REALS, REALS)

A test compares every declaration with the C source.
"""

import ctypes
import os
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import threads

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
    library = ctypes.CDLL(str(_path(isa)))
    most, current = threads.limits()
    library.sbp_limit_threads(ctypes.c_int64(most), ctypes.c_void_p(current))
    return library


class Pointer:
    """The type of a parameter that takes a contiguous array of one of some dtypes, or None."""

    def __init__(self, *dtypes: Any) -> None:
        self.dtypes = tuple(map(np.dtype, dtypes))

    def from_param(self, array: Any) -> Any:
        """The array's address, as ctypes asks for it."""
        if array is None:
            return None
        flags = array.flags
        if array.dtype not in self.dtypes or not (flags.c_contiguous and flags.aligned):
            raise TypeError(
                f"the kernel takes a contiguous, aligned array of {self.dtypes[0]}, and this one "
                f"has {array.dtype} and strides {array.strides}"
            )
        if flags.writeable and array.size:  # three times as quick as the general way
            return ctypes.byref(ctypes.c_char.from_buffer(array))
        return ctypes.c_void_p(array.ctypes.data)


INT, REAL = ctypes.c_int64, ctypes.c_double
REALS, SINGLES = Pointer(np.float64), Pointer(np.float32)
INTS, BYTES = Pointer(np.int64), Pointer(np.uint8, np.bool_)
SHORT_INTS = Pointer(np.int32)
INDICES = Pointer(np.int32, np.int64)
"""A ``void *`` to indices of either width."""


class Kernel:
    """A C function, which runs with the interpreter lock released.

    A parameter is `INT`, `REAL`, a `Pointer`, or a ctypes structure, which goes by reference.
    Every kernel returns an ``i64``, in which -1 means that it ran out of memory.
    """

    def __init__(self, name: str, *parameters: Any) -> None:
        self.name, self.parameters = name, parameters

    @cached_property
    def _function(self) -> Any:
        function = _library()[self.name]
        function.restype = INT
        function.argtypes = [
            kind if isinstance(kind, Pointer) or kind in (INT, REAL) else ctypes.POINTER(kind)
            for kind in self.parameters
        ]
        return function

    def __call__(self, *arguments: Any) -> int:
        if len(arguments) != len(self.parameters):  # ctypes lets extra ones pass
            raise TypeError(f"{self.name} takes {len(self.parameters)} arguments")
        status: int = self._function(*arguments)
        if status == _OUT_OF_MEMORY:
            raise MemoryError(f"no memory left for the work space of {self.name}")
        return status
