"""The results as Markdown tables."""

import math
from collections.abc import Iterator
from typing import Any

from sbp_precond.cli.output import duration, table
from sbp_precond.cli.peers import PEERS

from .cases import ACCURACY, APPLIES, SOLVES

Cases = dict[str, Any]
Rows = Iterator[list[str]]

MULTIGRID = tuple(name for name, peer in PEERS.items() if peer.family == "multigrid")
DIRECT = tuple(name for name, peer in PEERS.items() if peer.family == "direct")
ILU = tuple(name for name, peer in PEERS.items() if peer.family == "ilu")

LAPACK_TARGETS = (("apply-1d", "dpbtrs", 6), ("apply-advection-1d", "dgbtrs", 4))
TOTAL, SOLVE = "total_seconds", "solve_seconds"
TARGETS = (
    # case, what is timed, its field, ours, the fastest of, the least ratio
    ("constant-2d", "set-up and solve", TOTAL, "sbp", MULTIGRID, 5),
    ("constant-2d", "one more solve, `M @ b`", SOLVE, "sbp-direct", ("cholmod", "mumps"), 10),
    ("constant-2d", "one more solve, `sbp.solve`", SOLVE, "sbp", ("cholmod", "mumps"), 10),
    ("basin-2d", "set-up and solve", TOTAL, "sbp", MULTIGRID, 2.5),
    ("constant-3d", "set-up and solve", TOTAL, "sbp", MULTIGRID, 10),
    ("smooth-3d", "set-up and solve", TOTAL, "sbp", MULTIGRID, 4),
    ("advection-2d", "set-up and solve", TOTAL, "sbp", DIRECT, 5),
    ("smooth-3d", "GreenPC on 2 ranks", TOTAL, "sbp-petsc@2", ("sbp-petsc",), 1.5),
)
GROWTH_LIMITS = {1: 15, 2: 15, 3: 25}
MEMORY_LIMIT = 10


def title(case: dict[str, Any]) -> str:
    """Such as "1025², basin"."""
    grid = case["grid"]
    if len(grid) == 1:
        return f"{grid[0]:,} points, {case['label']}"
    size = f"{grid[0]}{'²³'[len(grid) - 2]}" if len(set(grid)) == 1 else " × ".join(map(str, grid))
    return f"{size}, {case['label']}"


def label(name: str) -> str:
    """The solver's name in words."""
    solver, _, ranks = name.partition("@")
    return PEERS[solver].label + (f", {ranks} ranks" if ranks else "")


def fastest(trials: dict[str, Any], names: tuple[str, ...], field: str = TOTAL) -> str | None:
    """The quickest of those solvers that converged."""
    converged = [name for name in names if name in trials and trials[name]["converged"]]
    return min(converged, key=lambda name: trials[name][field], default=None)


def ours_failed(cases: Cases) -> bool:
    """Whether a probe, or any form of our solver, failed."""
    return any(
        name == "failed" or (name.startswith("sbp") and not trial["converged"])
        for case in cases.values()
        for name, trial in case["data"].items()
    )


def measured(cases: Cases, names: Any) -> Cases:
    """Those of the named cases that ran."""
    return {n: cases[n] for n in names if n in cases and "failed" not in cases[n]["data"]}


def _verdict(held: bool) -> str:
    return "yes" if held else "**no**"


def _race(ours: float | None, peer: str, theirs: float | None) -> list[str]:
    ratio = f"{theirs / ours:.3g}×" if ours and theirs else ""
    return [duration(ours) or "failed", peer, duration(theirs) or "failed", ratio]


def _target(ours: float | None, peer: str, theirs: float | None, least: float) -> list[str]:
    met = bool(ours and theirs and theirs / ours >= least)
    return [*_race(ours, peer, theirs), f"{least:g}×", _verdict(met)]


def _seconds(trials: dict[str, Any], name: str | None, field: str = TOTAL) -> float | None:
    return trials[name][field] if name and trials[name]["converged"] else None


def _targets(cases: Cases) -> Rows:
    yield ["Case", "Ours", "Against", "Theirs", "Ratio", "Target", "Met"]
    for name, routine, least in LAPACK_TARGETS:
        for case in measured(cases, [name]).values():
            data = case["data"]
            times = (
                data[k] if data[f"{k}_residual"] <= 1e-8 else None for k in ("apply", "lapack")
            )
            ours, theirs = times
            yield [f"{title(case)}: one apply", *_target(ours, f"`{routine}`", theirs, least)]
    for name, what, field, solver, peers, least in TARGETS:
        trials = cases.get(name, {}).get("data", {})
        if solver in trials and any(peer in trials for peer in peers):
            peer = fastest(trials, peers, field)
            ours, theirs = _seconds(trials, solver, field), _seconds(trials, peer, field)
            race = _target(ours, label(peer) if peer else "", theirs, least)
            yield [f"{title(cases[name])}: {what}", *race]


def _overview(cases: Cases) -> Rows:
    yield ["Case", "Iterations", "Ours", "Fastest peer", "Theirs", "Ratio"]
    for case in measured(cases, SOLVES).values():
        trials = case["data"]
        if "sbp" in trials and (peer := fastest(trials, MULTIGRID + DIRECT + ILU)):
            race = _race(_seconds(trials, "sbp"), label(peer), _seconds(trials, peer))
            yield [title(case), str(trials["sbp"]["iterations"] or ""), *race]


def _applies(cases: Cases) -> Rows:
    yield ["Case", "Set-up", "Apply", "Per point", "In copies", "In `b.copy()`", "In A·x"]
    for case in measured(cases, APPLIES).values():
        data = case["data"]
        yield [
            title(case),
            duration(data["setup"]),
            duration(data["apply"]),
            f"{1e9 * data['apply'] / math.prod(case['grid']):.3g} ns",
            *(f"{data['apply'] / data[k]:.3g}" for k in ("copy", "fresh_copy", "product")),
        ]


def _growth(cases: Cases) -> Rows:
    yield ["Case", "Unknowns", "Set-up", "Apply", "Limit", "Met"]
    for case in measured(cases, APPLIES).values():
        data, limit = case["data"], GROWTH_LIMITS[len(case["grid"])]
        setup, apply = (data[k] / data[f"small_{k}"] for k in ("setup", "apply"))
        factors = [f"{factor:.3g}×" for factor in (data["growth"], setup, apply, limit)]
        yield [title(case), *factors, _verdict(apply <= limit)]


def _memory(cases: Cases) -> Rows:
    yield ["Case", "Held", "Limit", "Peak of set-up", "Limit", "Met"]
    for case in measured(cases, APPLIES).values():
        held, peak, matrix = (case["data"][f"{k}_vectors"] for k in ("held", "peak", "matrix"))
        figures = (held, MEMORY_LIMIT, peak, MEMORY_LIMIT + matrix)
        met = held <= MEMORY_LIMIT and peak <= MEMORY_LIMIT + matrix
        yield [title(case), *(f"{figure:.1f}" for figure in figures), _verdict(met)]


def _accuracy(cases: Cases) -> Rows:
    yield ["Case", "Solver", "Relative error", "One apply"]
    for case in measured(cases, ACCURACY).values():
        for name, data in case["data"].items():
            yield [title(case), name, f"{data['error']:.1e}", duration(data["seconds"])]


def _details(cases: Cases) -> Rows:
    yield ["Case", "Solver", "Set-up", "Solve", "Total", "Iterations", "Residual", "Peak", "Status"]
    for case in measured(cases, SOLVES).values():
        for row, (name, trial) in enumerate(case["data"].items()):
            why = "" if trial["converged"] else trial["message"][:60].replace("|", "/")
            yield [
                "" if row else title(case),
                label(name),
                *(duration(trial[field]) for field in ("setup_seconds", SOLVE, TOTAL)),
                str(trial["iterations"] or ""),
                "" if trial["residual"] is None else f"{trial['residual']:.0e}",
                "" if trial["peak_bytes"] is None else f"{trial['peak_bytes'] / 2**20:.0f} MiB",
                f"{trial['status']} {why}".strip(),
            ]


def _failures(cases: Cases) -> Rows:
    yield ["Case", "Cause"]
    for case in cases.values():
        if "failed" in case["data"]:
            yield [title(case), case["data"]["failed"]]


_SECTIONS = (
    ("Every solve", _details, "<<>>>>>><"),
    ("One apply", _applies, "<>>>>>>"),
    ("Growth from a tenth of the unknowns", _growth, "<>>>><"),
    ("Memory, in vectors", _memory, "<>>>><"),
    ("Accuracy in 1-D", _accuracy, "<<>>"),
    ("Set-up and solve against the fastest peer", _overview, "<>><>>"),
    ("Targets", _targets, "<><>>><"),
    ("Failed measurements", _failures, "<<"),
)


def markdown(results: dict[str, Any]) -> str:
    """The machine, and every table that has rows."""
    lines = [f"- {name}: {text}" for name, text in results["machine"].items()]
    lines.append(f"- The run took {results['seconds'] / 60:.1f} minutes.")
    for heading, rows, alignment in _SECTIONS:
        head, *body = table(list(rows(results["cases"])), alignment)
        if body:
            ends = ["-" if side == "<" else ":" for side in alignment]
            rule = ["-" * (len(cell) - 1) + end for cell, end in zip(head, ends, strict=True)]
            lines += ["", f"## {heading}", ""]
            lines += [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    return "\n".join(lines)
