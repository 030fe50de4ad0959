"""Time sbp_precond beside multigrid and direct solvers, and print Markdown tables.

Every solver gets the same assembled matrix and right-hand side, one thread and a process of its
own, and must reach a true relative residual of 1e-8. A whole run writes results.json and draws the
plots in docs/img. A quick or partial run writes partial.json, and draws beside it.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sbp_precond.cli import trials
from sbp_precond.cli.output import duration, replacing
from sbp_precond.cli.peers import PEERS

from . import plots, report
from .cases import CASES, SOLVES, Case
from .report import TOTAL

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
"""Ours and the fastest peer take this many turns, so that a slow spell touches them both."""
TIMEOUT = 60
HOPELESS = 20
"""The time-out for a direct solver in 3-D, where a million unknowns take it many minutes."""


def solve_case(case: Case, only: list[str], quick: bool) -> dict[str, Any]:
    """The trials of ours and of the case's solvers, or of those in `only`."""
    names = ["sbp", *case.solvers]
    if only:
        names = [n for o in only for n in [n for n in names if n.split("@")[0] == o] or [o]]
    grid, results = case.sized(quick), {}

    def run(folder: Path, name: str) -> None:
        solver, _, ranks = name.partition("@")
        family = PEERS[solver].family
        job = trials.Job(
            solver,
            grid=None if family in ("ours", "variant") else grid,
            timeout=HOPELESS if family == "direct" and len(grid) == 3 else TIMEOUT,
            repeats=1 if quick else 5,
            ranks=int(ranks or 1),
        )
        trial = trials.run(folder, job)
        if name not in results or trial.converged and trial.total_seconds < results[name][TOTAL]:
            results[name] = asdict(trial)
        print(f"  {name}: {trial.status} {duration(trial.total_seconds)}", file=sys.stderr)

    with trials.staged(*case.system(quick)) as folder:
        for name in names:
            run(folder, name)
        rival = report.fastest(results, report.MULTIGRID + report.DIRECT + report.ILU)
        close = [n for n in names if n.startswith("sbp") or n.partition("@")[0] == rival]
        for name in close * (0 if quick else ROUNDS - 1):
            if results[name]["converged"]:
                run(folder, name)
    return results


def probe(name: str, quick: bool) -> dict[str, Any]:
    """What `probes` measures, in a fresh process with one thread."""
    command = [sys.executable, "-m", "benchmarks.probes", name, "quick" if quick else "full"]
    try:
        done = subprocess.run(
            command, cwd=ROOT, env=trials.environment(), capture_output=True, timeout=3 * TIMEOUT
        )
    except subprocess.TimeoutExpired:
        return {"failed": "timed out"}
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        return {"failed": lines[-1] if lines else f"exit status {done.returncode}"}
    return json.loads(done.stdout)


def measure(only: list[str], quick: bool, path: Path) -> dict[str, Any]:
    """Run the chosen cases and solvers. The file is brought up to date after each case."""
    solvers = [name for name in only if name in PEERS]
    names = [name for name in CASES if name in only] or list(SOLVES if solvers else CASES)
    start = time.monotonic()
    results = {"whole": not (only or quick), "machine": probe("machine", quick), "cases": {}}
    for count, name in enumerate(names, start=1):
        print(f"[{count}/{len(names)}] {name}", file=sys.stderr)
        case = CASES[name]
        data = solve_case(case, solvers, quick) if name in SOLVES else probe(name, quick)
        results["cases"][name] = {"label": case.label, "grid": case.sized(quick), "data": data}
        results["seconds"] = time.monotonic() - start
        with replacing(path) as file:
            file.write(json.dumps(results).encode())
    return results


def main() -> int:
    """Exit with 1 if ours failed on some case. A missed target shows in the table alone."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"cases: {', '.join(CASES)}. solvers: {', '.join(PEERS)}.",
    )
    add = parser.add_argument
    add("--only", nargs="+", default=[], metavar="NAME", help="these cases and solvers alone")
    add("--quick", action="store_true", help="tiny grids, to check that everything runs")
    add("--folder", type=Path, default=ROOT / "build/bench", help="default: build/bench")
    add("--redraw", type=Path, metavar="JSON", help="tables and plots from an earlier run")
    arguments = parser.parse_args()
    only = [name for names in arguments.only for name in names.split(",")]
    if unknown := [name for name in only if name not in CASES and name not in PEERS]:
        parser.error(f"{unknown[0]} is no case or solver; --help lists them")

    arguments.folder.mkdir(parents=True, exist_ok=True)
    path = arguments.folder / ("partial.json" if only or arguments.quick else "results.json")
    if arguments.redraw:
        results = json.loads(arguments.redraw.read_text())
    else:
        results = measure(only, arguments.quick, path)
    print(report.markdown(results))
    plots.draw(results["cases"], ROOT / "docs/img" if results["whole"] else arguments.folder)
    return int(report.ours_failed(results["cases"]))


if __name__ == "__main__":
    sys.exit(main())
