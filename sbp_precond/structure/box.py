"""Which plain boxes, of one to three axes, a sample of the rows suggests."""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from .._method import Array
from .result import Grid
from .sample import Sample
from .steps import FARTHEST

BANDED = 64
"""Up to this bandwidth a matrix may pass as 1-D, whatever its pattern."""
NARROW = 16
"""Up to this bandwidth a banded solve is so cheap that a grid needs clear evidence against it."""

_DOUBT = 100  # added to a cost, to put a box behind all that are not in doubt
_FAR_WEIGHT = 0.05  # of the sample may be in long steps, as across a pole or to a well
_GUESS_ERROR = 1.3  # a cost from 256 entries is within this factor of that from all
_RIVAL = 1.35  # times the least cost, is the most that another reading of one stencil costs
_SKEW = 5  # the reach of mixed derivatives of order 10
_COUPLED = 0.25  # of the rows have a step along a true axis; across a seam few do


def _steps(sample: Sample, grid: Grid) -> Array:
    """The entries as steps on a grid, one column each, the shorter way round."""
    if (known := sample.steps.get(grid)) is not None:
        return known
    steps, stride = np.empty((len(grid), len(sample.rows)), np.int64), 1
    for axis in reversed(range(len(grid))):
        steps[axis], stride = sample.columns // stride - sample.rows // stride, stride * grid[axis]
    n = np.array(grid)[:, None]
    steps[1:] -= n[1:] * steps[:-1]
    twice = 2 * steps
    steps += n * ((twice < -n).view(np.int8) - (twice > n).view(np.int8))
    return sample.steps.setdefault(grid, steps)


def _stride(sample: Sample) -> int:
    """2 for a wide stencil, which couples next points only at walls; else 1."""
    nearest = abs(sample.offsets) == 1
    rare = nearest.any() and sample.share(nearest) < _COUPLED
    return 2 if rare and sample.share(abs(sample.offsets) == 2) > 0.5 else 1


def _lengths(steps: Array, stride: int) -> Array:
    """Low for steps of few strides along single axes."""
    strides = (
        abs(steps) if stride == 1 else abs(steps) * np.where(steps % stride, stride, 1 / stride)
    )
    return np.log2(1 + strides).sum(axis=0) + 2 * ((steps != 0).sum(axis=0) - 1)


def bandwidth(sample: Sample, n: int) -> int:
    """As if the ends were joined."""
    return int(abs(_steps(sample, (n,))).max(initial=0))


def _repeats(sample: Sample, steps: Array) -> bool:
    """Whether most of the weight lies in steps that many rows share."""
    span = 2 * abs(steps).max() + 1
    code = np.ravel_multi_index(tuple(steps % span), (span,) * len(steps))
    _, which, counts = np.unique(code, return_inverse=True, return_counts=True)
    return sample.weights[counts[which] >= (sample.index.max() + 1) / 4].sum() >= 0.5


def _is_stencil(sample: Sample, steps: Array) -> bool:
    far, weights = abs(steps).max(axis=0) > FARTHEST, sample.weights * sample.inner
    return weights[far].sum() <= _FAR_WEIGHT * weights.sum() and _repeats(sample, steps)


def _splits_an_axis(sample: Sample, grid: Grid, steps: Array) -> bool:
    """Whether neighbours are coupled past the end of a line as strongly as within it."""
    for axis in range(1, len(grid)):
        neighbours, past = abs(sample.offsets) == prod(grid[axis + 1 :]), steps[axis - 1] != 0
        across, within = sample.weights[neighbours & past], sample.weights[neighbours & ~past]
        if len(across) and len(within) and across.mean() > within.mean() / 2:
            return True
    return False


def _doubt(sample: Sample, grid: Grid, steps: Array, fields: int) -> float:
    """What adds to the cost of a box: inf if the entries are no stencil on it."""
    n, width = prod(grid), bandwidth(sample, prod(grid))
    if len(grid) == 1:
        small = n <= FARTHEST or 3 * width <= n
        plausible = width <= BANDED and (small or _repeats(sample, steps))
    else:
        seam = any(step.any() and sample.share(step != 0) < _COUPLED for step in steps)
        plausible = not seam and _is_stencil(sample, steps)
    if not plausible:
        return np.inf
    suspect = (abs(sample.offsets) == 1) | (width * fields <= NARROW)
    doubtful = width * fields <= BANDED and ((steps[:, suspect] != 0).sum(axis=0) > 1).any()
    return _DOUBT * (doubtful or _splits_an_axis(sample, grid, steps))


def _candidates(sample: Sample, n: int) -> list[Grid]:
    """The boxes whose strides lie at or beside the commonest offsets, fewest axes first."""
    near = (abs(sample.offsets) + np.array([[0], [-1], [1]])).ravel()
    votes = np.outer([1, 0.3, 0.3], sample.weights).ravel()
    divides = (near >= 2) & (near < n) & (n % np.maximum(near, 1) == 0)
    strides, which = np.unique(near[divides], return_inverse=True)
    best = sorted(strides[np.argsort(-np.bincount(which, votes[divides]))[:10]].tolist())
    pairs = ((n // b, b // a, a) for a, b in combinations(best, 2) if b % a == 0)
    return [(n,), *((n // a, a) for a in best), *pairs]


def boxes(sample: Sample, n: int, fields: int) -> Iterator[Grid]:
    """The boxes of n points on which the sample is a stencil, likeliest first."""
    if not len(sample.rows):
        yield (n,)
        return
    grids, stride = _candidates(sample, n), _stride(sample)
    few = sample.where(np.random.default_rng(0).choice(len(sample.rows), 256, p=sample.weights))
    # Each box comes up three times: for a bound on its cost, for the cost, and with the doubt.
    heap: list[tuple[float, int, int, Any]] = [
        (_lengths(_steps(few, grid), stride).mean() / _GUESS_ERROR, i, 0, None)
        for i, grid in enumerate(grids)
    ]
    heapify(heap)
    limit = np.inf
    while heap and heap[0][0] < limit:
        cost, i, turn, steps = heappop(heap)
        if turn == 0:
            steps = _steps(sample, grids[i])
            heappush(heap, (round(float(sample.weights @ _lengths(steps, stride)), 9), i, 1, steps))
        elif turn == 1:
            heappush(heap, (cost + _doubt(sample, grids[i], steps, fields), i, 2, None))
        else:
            yield grids[i]
            limit = min(limit, _RIVAL * cost)


def is_skew(sample: Sample, grid: Grid) -> bool:
    """Whether some step goes along several axes."""
    return bool(((_steps(sample, grid) != 0).sum(axis=0) > 1).any())


def is_simple(sample: Sample, grid: Grid) -> bool:
    """Whether the steps are those of a star, or all go to adjacent points, some along each axis."""
    if not is_skew(sample, grid):
        return True
    steps = _steps(sample, grid)
    straight = steps[:, np.count_nonzero(steps, axis=0) == 1]
    return bool(abs(steps).max() == 1 and straight.any(axis=1).all())


def skew_reach(sample: Sample, grid: Grid) -> int:
    """How far the skew steps go that most rows have. Those of a wrong box go far, or round it."""
    steps = _steps(sample, grid)
    if not (skew := (steps != 0).sum(axis=0) > 1).any():
        return 0
    lengths = abs(steps).max(axis=0) * skew
    longest = min(_SKEW, (min(n for n in grid if n > 1) - 1) // 3)
    return max((r for r in range(1, longest + 1) if sample.share(lengths == r) > 0.5), default=0)


def suits(sample: Sample, line: Grid) -> bool:
    """Whether the sample is a band on a line, or has the same few steps in most rows."""
    steps = _steps(sample, line)
    return abs(steps).max(initial=0) <= BANDED or _repeats(sample, steps)
