"""Draw the discrete Green's functions of advection and heat beside the continuous ones.

Usage: python examples/greens_functions.py [OUTPUT.png]

Column j of K⁻¹ is the response to a unit source at the grid point y = xⱼ.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import sbp_precond as sbp
from sbp_precond.analysis import AdvectionInverse, HeatInverse

POINTS, SOURCE = 33, 12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", nargs="?", default="greens_functions.png")
    output = parser.parse_args().output

    second, fourth = sbp.sbp_operator(2, POINTS), sbp.sbp_operator(4, POINTS)
    wide = sbp.sbp_operator(2, POINTS, variant="wide20")
    x, y = second.x, second.x[SOURCE]
    step = [0, y, y, 1], [0, 0, 1, 1]
    hat = [0, y, 1], [0, y * (1 - y), 0]
    panels = [
        ("Advection (2,1), σ = −1", AdvectionInverse(second), step),
        ("Advection (2,1), σ = −4", AdvectionInverse(second, sigma=-4), step),
        ("Advection (4,2), σ = −1", AdvectionInverse(fourth), step),
        ("Heat, narrow (2,1)", HeatInverse(second), hat),
        ("Heat, wide (2,0)", HeatInverse(wide), hat),
        ("Heat, narrow (4,2)", HeatInverse(fourth), hat),
    ]

    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    for plot, (title, inverse, continuous) in zip(axes.flat, panels, strict=True):
        plot.plot(*continuous, color="black", label="continuous")
        plot.plot(x, inverse @ np.eye(POINTS)[SOURCE], "o:", markersize=4, label="discrete")
        plot.set_title(title)
    for plot in axes[-1]:
        plot.set_xlabel("x")
    for plot in axes[:, 0]:
        plot.set_ylabel(f"G(x, {y:g})")
    axes[0, 0].legend()
    figure.savefig(output, dpi=120)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
