"""PETSc's binary format, as MatView and VecView write it.

A file is a run of big-endian objects, each of which starts with its class id. Neither the width
of the integers nor the type of the scalars is recorded. The first shows in the class id, and the
second in where the next object, or the end of the file, turns up.
"""

from collections import Counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._method import Array
from .checks import Contents, Stream, check_indices, check_shape, take

_CLASSES = {1211216: "Mat", 1211214: "Vec", 1211218: "IS"}
_DENSE = -1


def _class(start: bytes, width: int) -> str | None:
    return _CLASSES.get(int.from_bytes(start[:width], "big")) if len(start) >= width else None


def recognises(start: bytes) -> bool:
    """Whether a file that starts so is PETSc's, with 32- or 64-bit indices."""
    return bool(_class(start, 4) or _class(start, 8))


def vector_after(name: str, contents: Contents) -> str:
    """The name of the Vec that directly follows a Mat, by PETSc's custom its right-hand side."""
    names = [*contents, ""]
    following = names[names.index(name) + 1]
    return following if name.startswith("Mat") and following.startswith("Vec") else ""


def read(stream: Stream) -> Contents:
    """The matrices and vectors, named Mat1, Vec1, Mat2 and so on."""
    width = 4 if _class(stream.read(4), 4) else 8
    stream.seek(0)
    reader = _Reader(stream, width)
    contents: Contents = {}
    seen: Counter[str] = Counter()
    while kind := reader.upcoming:
        seen[kind] += 1
        if kind == "Mat":
            contents[f"Mat{seen[kind]}"] = reader.matrix()
        elif kind == "Vec":
            contents[f"Vec{seen[kind]}"] = reader.scalars(reader.length())
        else:
            reader.integers(reader.length(), "indices")
            reader.finish()
    return contents


class _Reader:
    """Reads one class id ahead: `upcoming` is the next object's class, or None at the end."""

    def __init__(self, stream: Stream, width: int) -> None:
        self.stream, self.width = stream, width
        self.upcoming = _class(stream.read(width), width)

    def integers(self, count: int, what: str) -> Array:
        return take(self.stream, f">i{self.width}", count, what).astype(f"=i{self.width}")

    def length(self) -> int:
        length = int(self.integers(1, "size")[0])
        check_shape(length)
        return length

    def finish(self) -> None:
        following = self.stream.read(self.width)
        self.upcoming = _class(following, self.width)
        if following and not self.upcoming:
            raise ValueError("stray bytes follow an object: the file is truncated or damaged")

    def scalars(self, count: int) -> Array:
        try:
            values = take(self.stream, ">f8", count, "values")
        except ValueError as error:
            if f"holds only {count // 2};" not in str(error):
                raise
            raise ValueError(f"{error}, from a double-precision build of PETSc") from None
        following = self.stream.read(self.width)
        self.upcoming = _class(following, self.width)
        if not following or self.upcoming:
            return values.astype(np.float64)
        # No object starts here, so the scalars can only be twice as wide: complex.
        rest = following + self.stream.read(max(values.nbytes - self.width, 0))
        if len(rest) != values.nbytes:
            raise ValueError(
                "stray bytes follow an object: the file is truncated, damaged, or not from a "
                "double-precision build of PETSc"
            )
        self.finish()
        return np.frombuffer(values.tobytes() + rest, ">c16").astype(np.complex128)

    def matrix(self) -> Any:
        rows, columns, entries = map(int, self.integers(3, "sizes"))
        check_shape(rows, columns)
        if entries == _DENSE:
            return self.scalars(rows * columns).reshape(rows, columns)
        lengths = self.integers(rows, "row lengths")
        check_indices(lengths, columns + 1)
        starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        if starts[-1] != entries:
            raise ValueError(
                f"the header promises {entries} entries, but the rows add up to {starts[-1]}: "
                "the file is damaged"
            )
        indices = self.integers(entries, "column indices")
        check_indices(indices, columns)
        if entries < 2**31:
            indices, starts = indices.astype(np.int32, copy=False), starts.astype(np.int32)
        return sp.csr_array((self.scalars(entries), indices, starts), shape=(rows, columns))
