"""The SBP-SAT scheme along one axis, for many grid lines at once.

With e the unit vector and n the outward derivative at an end, and k the conductivity there, an
end adds -k [e nᵀ + (σe + τn)(αe + βn)ᵀ] to A, and -k (σe + τn) g to the right-hand side. Where the
flow enters at speed s, it adds -σ s e eᵀ to Q, and -σ s g e to the right-hand side.

Arrays have the line as their first axis. Coefficients cover the rows asked for and `halo` points
on both sides, or have length 1 if they are constant along the line.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import forms
from .boundary import Condition, Ends
from .checks import require_points, require_standard
from .grid import Axis, Field, along
from .operators import SBPOperator
from .penalties import borrowing, duality_defect, heat_penalties, xi_bound
from .tables import Table, variable_table


@dataclass(frozen=True)
class Scheme:
    """The choices that all axes share. `sigma` is the inflow penalty."""

    order: int
    table: Table
    variant: str = "standard"
    x1: float | None = None
    sigma: float = -1.0
    upwind: bool = False


@dataclass(frozen=True)
class _End:
    """One end of the lines, as seen from some of their rows."""

    side: int
    condition: Condition
    rows: list[tuple[int, int]]  # (distance from the end, position among the rows)
    inward: np.ndarray  # positions in a coefficient of the points from the end inward
    normal: np.ndarray  # the outward derivative, from the end inward

    def at(self, c: np.ndarray) -> np.ndarray:
        return c[0 if len(c) == 1 else self.inward[0]]


class Line:
    """-(k u′)′ + v u′ along one axis, times H, with the penalties of its two ends."""

    def __init__(
        self, scheme: Scheme, axis: Axis, ends: Ends, k: Field | None, v: Field | None
    ) -> None:
        self.scheme, self.axis, self.ends, self.k, self.v = scheme, axis, ends, k, v
        table, order = scheme.table, scheme.order
        self.variable = k is not None and (axis.stretched or not k.constant)
        require_points(axis.points, order, table, variable=self.variable, periodic=axis.periodic)
        size = forms.model_points(axis.points, axis.periodic)
        tensors = {}
        if self.variable:
            require_standard(scheme.variant)
            tensors["A"] = forms.variable_A(variable_table(order), size)
        elif k is not None:
            tensors["A"] = forms.scaled(forms.dense_A(table, size))
            if ends is not None:
                self._h_xi = SBPOperator(
                    order, axis.points, length=axis.points - 1, variant=scheme.variant
                ).xi_total
        if v is not None and v.constant:
            tensors["Q"] = forms.scaled(forms.dense_Q(table, size))
            if scheme.upwind:
                tensors["S"] = forms.scaled(forms.dense_dissipation(table, size))
        elif v is not None:
            tensors["Q"] = forms.variable_Q(table, size)
            if scheme.upwind:
                tensors["S"] = forms.variable_dissipation(table, size)
        self._forms = {
            name: forms.Form(W, axis.points, axis.periodic) for name, W in tensors.items()
        }
        self._borrowed = borrowing(order)[0] if self.variable else 1
        near = max(len(table.d), self._borrowed) - 1
        self.width = max([len(table.d) - 1] + [form.width for form in self._forms.values()])
        self.halo = max([near] + [form.reach for form in self._forms.values()])

    def _ends(self, rows: range) -> Iterator[_End]:
        d, last = self.scheme.table.d, self.axis.points - 1
        for side, condition in enumerate(self.ends or ()):
            index = abs(side * last - np.arange(max(len(d), self._borrowed)))
            seen = [
                (r, int(i) - rows.start) for r, i in enumerate(index[: len(d)]) if int(i) in rows
            ]
            if seen:
                normal = -d / self.axis.spacing(index[:1])
                yield _End(side, condition, seen, index - rows.start + self.halo, normal)

    def _per_spacing(self, k: np.ndarray, rows: range) -> np.ndarray:
        return k / along(self.axis.spacing(self.axis.around(rows, self.halo)), 0, k.ndim)

    def _penalties(self, end: _End, b: np.ndarray) -> tuple[Any, Any]:
        h_xi: Any
        if self.variable:
            near = b if len(b) == 1 else b[end.inward[: self._borrowed]]
            h_xi = xi_bound(self.scheme.order, self.axis.points, near)
        else:
            h_xi = self._h_xi
        h = self.axis.spacing(np.array([end.side * (self.axis.points - 1)]))[0]
        return heat_penalties(end.condition, h_xi / h)

    def _inflow(self, end: _End, v: np.ndarray) -> np.ndarray:
        """-σ s / α: the weight of the data. Only a Dirichlet condition gives the inflow value."""
        speed = np.maximum(end.at(v) * (1 - 2 * end.side), 0)
        return 0 * speed if end.condition.beta else -self.scheme.sigma * speed / end.condition.alpha

    def band(self, rows: range, k: np.ndarray | None, v: np.ndarray | None) -> np.ndarray:
        """The entries (i, j) of `rows`, at [width + j - i, i - rows.start, ...]."""
        lines = np.broadcast_shapes(*(c.shape[1:] for c in (k, v) if c is not None))
        band = np.zeros((2 * self.width + 1, len(rows), *lines))
        if v is not None:
            self._forms["Q"].add_to(band, rows, v)
            if self.scheme.upwind:
                self._forms["S"].add_to(band, rows, abs(v))
            for end in self._ends(rows):
                for depth, row in end.rows:
                    if depth == 0:
                        band[self.width, row] += end.condition.alpha * self._inflow(end, v)
        if k is not None:
            b = self._per_spacing(k, rows)
            self._forms["A"].add_to(band, rows, b)
            for end in self._ends(rows):
                self._add_penalty(band, end, end.at(k), *self._penalties(end, b))
        return band

    def _add_penalty(self, band: np.ndarray, end: _End, k: Any, sigma: Any, tau: Any) -> None:
        alpha, beta, n = end.condition.alpha, end.condition.beta, end.normal
        column = tau * alpha
        row = column + duality_defect(end.condition, sigma, tau)  # 1 + σβ
        for i, position in end.rows:
            for j in range(len(n)):
                entry = tau * beta * (n[i] * n[j])
                if i == 0:
                    entry = entry + row * n[j]
                if j == 0:
                    entry = entry + column * n[i]
                if i == j == 0:
                    entry = entry + sigma * alpha
                band[self.width + (j - i) * (1 - 2 * end.side), position] -= k * entry

    def data_weights(
        self, rows: range, k: np.ndarray | None, v: np.ndarray | None
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """(side, position among `rows`, factor of that side's data in the right-hand side)."""
        for end in self._ends(rows):
            if k is not None:
                sigma, tau = self._penalties(end, self._per_spacing(k, rows))
            for depth, row in end.rows:
                if k is not None:
                    yield (
                        end.side,
                        row,
                        -end.at(k) * (sigma * (depth == 0) + tau * end.normal[depth]),
                    )
                if v is not None and depth == 0:
                    yield end.side, row, self._inflow(end, v)
