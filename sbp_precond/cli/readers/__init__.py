"""Read a matrix or a right-hand side from a file, whose format is told by its content."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._limits import require_memory
from ..._method import Array
from . import market, matlab, numpy_files, petsc_binary, text
from .checks import Contents, Stream, check_shape

_COMPRESSED: dict[bytes, Callable[[Stream], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
_FORMATS = "Matrix Market, SciPy .npz, NumPy .npy, MATLAB .mat or PETSc binary"
_RIGHT_HAND_SIDES = ("b", "rhs", "Problem.b")


def read_system(source: str) -> tuple[Any, tuple[str, Array] | None]:
    """The CSR matrix in FILE or FILE:NAME, and the right-hand side stored with it, by name."""
    path, name = _split(source)
    with _blaming(path):
        contents = _read(path, None)
        name = _choose(contents, name or _sole_sparse(contents), _is_square, "square matrix", path)
        matrix = _as_matrix(contents[name])
        size = matrix.shape[0]
        for key in (petsc_binary.vector_after(name, contents), *_RIGHT_HAND_SIDES):
            if key in contents and _is_vector(contents[key], size):
                return matrix, (f"{path}:{key}", _as_vector(contents[key], size))
        return matrix, None


def read_vector(source: str, size: int) -> Array:
    """The vector of `size` entries in FILE or FILE:NAME."""
    path, name = _split(source)
    with _blaming(path):
        contents = _read(path, size)
        wanted = f"vector of {size} entries"
        name = _choose(contents, name, lambda item: _is_vector(item, size), wanted, path)
        return _as_vector(contents[name], size)


def _split(source: str) -> tuple[str, str | None]:
    path, _, name = source.rpartition(":")
    return (path, name) if os.path.exists(path) and not os.path.exists(source) else (source, None)


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    """Put the file's name in front of every error and warning."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except _DAMAGE as error:
        raise ValueError(f"{path}: truncated or damaged ({error}); copy it again") from error
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    for warning in caught:
        if warning.category is text.UnfinishedLineWarning:
            warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=1)


def _peek(stream: Stream) -> bytes:
    start = stream.read(4096)
    stream.seek(0)
    return start


def _read(path: str, size: int | None) -> Contents:
    """All that the file holds. A column of text is taken only if a vector's `size` is given."""
    with ExitStack() as stack:
        stream: Stream = stack.enter_context(open(path, "rb"))
        if not stream.seekable():
            pipe, stream = stream, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(pipe, stream)
            stream.seek(0)
        start = _peek(stream)
        for magic, unpack in _COMPRESSED.items():
            if start.startswith(magic):
                stream = stack.enter_context(unpack(stream))
                start = _peek(stream)
                break
        _refuse_foreign(start)
        for module in (numpy_files, petsc_binary, matlab, market):
            if module.recognises(start):
                return module.read(stream)
        if size is not None and text.recognises(start):
            return {"column": text.read_column(stream, size)}
        if text.recognises(start):
            raise ValueError(
                "this text does not start with a Matrix Market banner such as "
                f"'%%MatrixMarket matrix coordinate real general'; add it, or save as {_FORMATS}"
            )
        raise ValueError(f"the format is unknown; save it as {_FORMATS}")


def _refuse_foreign(start: bytes) -> None:
    if not start:
        raise ValueError("the file is empty")
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(
            "MATLAB v7.3 and other HDF5 files are not read; in MATLAB use save(..., '-v7')"
        )
    if start.startswith(b"# Created by Octave") and b"# type: sparse" in start:
        raise ValueError("Octave's text format is not read; use save('-v7', ...)")
    if start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise ValueError("a pickle can run code and is never read; use scipy.sparse.save_npz")
    if start[257:262] == b"ustar":
        raise ValueError("this is a tar archive; unpack it and name the file inside")


def _is_square(item: Any) -> bool:
    return item.ndim == 2 and item.shape[0] == item.shape[1] > 1


def _is_vector(item: Any, size: int) -> bool:
    return item.shape in ((size,), (size, 1), (1, size))


def _sole_sparse(contents: Contents) -> str | None:
    """One sparse matrix among small dense tables is the one that is meant."""
    squares = {name: item for name, item in contents.items() if _is_square(item)}
    sparse = [name for name, item in squares.items() if sp.issparse(item)]
    sizes = [item.shape[0] for item in squares.values()]
    alone = len(sparse) == 1 and sum(n >= squares[sparse[0]].shape[0] for n in sizes) == 1
    return sparse[0] if alone else None


def _choose(
    contents: Contents, name: str | None, fits: Callable[[Any], bool], wanted: str, path: str
) -> str:
    def listing(names: list[str]) -> str:
        shown = [f"{key} ({' x '.join(map(str, contents[key].shape)) or 1})" for key in names[:8]]
        return ", ".join(shown + ["..."] * (len(names) > 8)) or "no numbers"

    if name is not None and name not in contents:
        raise ValueError(f"nothing is named {name!r}; it holds {listing(list(contents))}")
    names = list(contents) if name is None else [name]
    found = [key for key in names if fits(contents[key])]
    if not found:
        raise ValueError(f"expected a {wanted}, but found {listing(names)}")
    if len(found) > 1:
        raise ValueError(
            f"more than one {wanted}, so the choice is ambiguous: {listing(found)}; "
            f"name one, as in {path}:{found[0]}"
        )
    return found[0]


def _as_matrix(item: Any) -> Any:
    check_shape(*item.shape)
    size = item.shape[0]
    entries = item.data.size if sp.issparse(item) else np.count_nonzero(item)
    if entries < size:
        raise ValueError(
            f"the matrix has {size} rows but only {entries} entries, so some row is zero; "
            "check the size in the file's header"
        )
    require_memory(40 * entries, f"a matrix of {entries} entries")
    if item.dtype.kind == "c":
        if (item.data if sp.issparse(item) else item).imag.any():
            raise ValueError("the matrix is complex, and only real matrices are supported")
        item = item.real
    # Convert first, since duplicates of a narrow integer type could overflow in the sum.
    return sp.csr_array(item.astype(np.float64, copy=False)).copy()


def _as_vector(item: Any, size: int) -> Array:
    values = np.asarray(item.toarray() if sp.issparse(item) else item).reshape(size)
    complex_ = values.dtype.kind == "c" and values.imag.any()
    values = values.astype(np.complex128) if complex_ else values.real.astype(np.float64)
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"entry {finite.argmin() + 1} of the vector is NaN or infinite")
    return values
