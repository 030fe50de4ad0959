"""Numbers in text, as people and programs save them.

SciPy's `mmread` converts them, but only lines that were checked here. Left to itself, SciPy 1.17
reads ``1.5D+02`` as 1.5 and ``1,5`` as 1, and crashes on a number that is cut short.
"""

import codecs
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import scipy.io

from ..._method import Array
from .checks import Stream

Block = tuple[int, str]
"""The number of a line, and whole lines from that one on."""

INDEX = r"0*[1-9][0-9]{0,9}"
_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = rf"[+-]?{_DIGITS}(?:[eEdDqQ][+-]?[0-9]+|[+-][0-9]{{3}})?"
_PLAIN_NUMBER = rf"-?{_DIGITS}(?:[eE][+-]?[0-9]+)?"
_NOT_FINITE = r"(?i)[+-]?(?:nan|inf|infinity)"
_COMMENT = r"[%#!][^\n]*"

_PIECE = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\t": " ", "\f": " ", "\ufeff": "", "\x1a": ""}


class UnfinishedLineWarning(UserWarning):
    """The last line has no line end, so the file may have been cut short."""


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and not any(start[1:4:2]):
        return "utf-16-le"
    if len(start) >= 4 and not any(start[0:4:2]):
        return "utf-16-be"
    return "utf-8"


def decode(start: bytes) -> str:
    """The first bytes of a file as text."""
    return start.decode(_encoding(start), "replace").replace("\ufeff", "")


def recognises(start: bytes) -> bool:
    """Whether a file that starts so is text."""
    return "\0" not in decode(start)


def blocks(stream: Stream, longest_line: int = _PIECE) -> Iterator[Block]:
    """The text a few megabytes at a time, with plain spaces, minus signs and line ends."""
    encoding = _encoding(stream.read(4))
    stream.seek(0)
    # Numbers are ASCII, so a comment in some other code page can safely be garbled.
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    lines = io.IncrementalNewlineDecoder(decoder, translate=True)
    number, rest, tail = 1, "", ""
    while True:
        piece = stream.read(_PIECE)
        fresh = lines.decode(piece, final=not piece)
        for odd, plain in _LOOKALIKES.items():
            fresh = fresh.replace(odd, plain)
        whole, end, rest = (rest + fresh).rpartition("\n")
        if end:
            yield number, whole + end
            number += whole.count("\n") + 1
            tail = whole[-1000:]
        if len(rest) > longest_line:
            raise ValueError(f"line {number} is over {longest_line} characters long")
        if not piece:
            break
    if rest.strip():
        yield number, rest + "\n"
        _check_last_line(tail.split("\n")[1:], rest)


def _check_last_line(before: list[str], last: str) -> None:
    """A file cut inside its last number still parses: only the other lines' layout can tell."""

    def layout(line: str) -> str:
        digits = re.sub("[0-9]", "0", line.split()[-1].lstrip("+-"))
        return digits.replace("-", "+").replace("+000", "+00")

    value = last.split()[-1]
    if not (last.endswith(value) and re.fullmatch(_NUMBER, value)):
        return
    layouts = [layout(line) for line in before[-8:] if line.strip()]
    usual = layouts[0] if len(layouts) > 3 and len(set(layouts)) == 1 else ""
    if "+" in usual and usual != layout(last) and usual.startswith(layout(last)):
        raise ValueError(f"truncated inside its last number, {value}; write or copy it again")
    if usual != layout(last):
        message = f"the last line has no line end; check that its value, {value}, is complete"
        warnings.warn(message, UnfinishedLineWarning, stacklevel=1)


def split_head(source: Iterator[Block], pattern: str) -> tuple[int, str, Iterator[Block]]:
    """The number and text of the first line that starts with `pattern`, and the lines after it."""
    skipped = 0
    for number, lines in source:
        if match := re.search(rf"(?m)^ *({pattern}[^\n]*)\n", lines):
            number += lines.count("\n", 0, match.start())
            return number, match[1], chain([(number + 1, lines[match.end() :])], source)
        if (skipped := skipped + len(lines)) > 4 * _PIECE:
            break
    raise ValueError("no numbers follow the heading: the file is truncated, or holds other text")


def _complaint(line: str, indices: int, values: int) -> str:
    words = re.sub(_COMMENT, "", line).split()
    if re.search(r"[0-9] ?[,;] ?[+-]?[0-9]", line):
        return (
            "is ambiguous: a comma or semicolon may mark decimals, thousands or another column; "
            "write one entry a line, with a decimal point"
        )
    if any(re.fullmatch(_NOT_FINITE, word) for word in words):
        return "holds a NaN or an infinite value"
    if not all(re.fullmatch(_NUMBER, word) for word in words):
        return "holds something that is not a number"
    if len(words) != indices + values:
        cause = "truncated?" if len(words) < indices + values else "which are meant is ambiguous"
        return f"has {len(words)} columns, not {indices + values} ({cause})"
    return "has an index out of range: indices are whole numbers that start at 1"


def entries(source: Iterable[Block], indices: int, values: int) -> Iterator[tuple[int, str]]:
    """The count and text of each block's entries, in the one spelling that `mmread` gets right."""
    plain = " ".join([INDEX] * indices + [_PLAIN_NUMBER] * values)
    loose = " +".join([INDEX] * indices + [_NUMBER] * values)
    total = characters = 0
    for number, lines in source:
        characters += len(lines)
        lines = "\n" + lines
        if re.search(rf"\n(?!{plain}\n|\Z)", lines):
            lines = re.sub(_COMMENT, "", lines)
            if bad := re.search(rf"\n(?=[^\n])(?! *(?:{loose} *)?\n)([^\n]*)", lines):
                number += lines.count("\n", 0, bad.start())
                complaint = _complaint(bad[1].strip()[:1000], indices, values)
                raise ValueError(f"line {number}, {bad[1].strip()[:60]!r}, {complaint}")
            lines = _respell(lines, indices + values)
        if count := lines.count("\n") - 1:
            total += count
            yield count, lines[1:]
        if characters > 2 * _PIECE + 1000 * total:
            raise ValueError("megabytes of it are blank or comments; it is not a file of numbers")


def _respell(lines: str, columns: int) -> str:
    words = lines.translate(str.maketrans("dDqQE", "eeeee")).split()
    rows = map(" ".join, zip(*[iter(words)] * columns, strict=True))
    # Fortran leaves the letter out of an exponent with three digits, as in 1.5-100.
    lines = re.sub(r"[+-](?<=[0-9.][+-])", r"e\g<0>", "\n".join(["", *rows, ""]))
    return lines.replace("+", "")


def convert(layout: str, field: str, sizes: str, lines: str) -> Any:
    """Have SciPy convert checked entries."""
    banner = f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n"
    return scipy.io.mmread(io.BytesIO((banner + lines).encode()))


def _unquoted(source: Iterable[Block]) -> Iterator[Block]:
    """Drop the quotes, and the empty cells to either side, that spreadsheets write."""
    for number, lines in source:
        lines = lines.replace('"', "")
        if "," in lines or ";" in lines:
            lines = re.sub(r"(?m)^[,; ]+$|^ *;[; ]*|(?<![,; ])[,; ]+$", "", lines)
        yield number, lines


def read_column(stream: Stream, size: int) -> Array:
    """`size` numbers in one column, or in one row, below any heading."""
    source = _unquoted(blocks(stream, _PIECE + 64 * size))
    start = rf"(?:{_NUMBER}|(?i:[+-]?nan|[+-]?inf))(?=[ ,;\n])(?! *[^\W\d])"
    number, first, rest = split_head(source, start)
    if len(row := re.split(r" *[,;] *| +", first.strip())) == size:
        first = "\n".join(row)
    parts, total = [], 0
    for count, lines in entries(chain([(number, first + "\n")], rest), 0, 1):
        parts.append(convert("array", "real", f"{count} 1", lines).ravel())
        if (total := total + count) > size + 1:
            raise ValueError(f"it holds more values than the matrix has rows ({size})")
    if total != size:
        hint = "is it truncated?"
        if total > size:
            hint = "is the first a heading? Put # before it"
        elif size - total < number:
            hint = f"all above line {number} was taken as a heading, since it is no number"
        raise ValueError(f"it holds {total} values, but the matrix has {size} rows; {hint}")
    return np.concatenate(parts)
