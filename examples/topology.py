"""Finds the stiffest beam that fills half of its box, and compares the course with that of NLopt's MMA.

    python examples/topology.py [PICTURE.png]

The beam rests on its ends and is loaded in the middle. It is symmetric, so only its right half is designed.
"""

import sys
from typing import Any

import nlopt
import numpy as np
import scipy.linalg
import steadyqn
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.optimize import LinearConstraint

LENGTH, HEIGHT, EVALUATIONS = 120, 40, 80

# The stiffness of a unit square in plane stress, by Gauss's rule.
corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
signs = 2 * corners - 1
hooke = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91
slopes = [(signs * (1 + signs[:, ::-1] * point[::-1] / np.sqrt(3))).T / 2 for point in signs]
strains = np.array([np.kron([x, 0 * x, y], [1, 0]) + np.kron([0 * x, y, x], [0, 1]) for x, y in slopes])
square = np.mean(strains.transpose(0, 2, 1) @ hooke @ strains, axis=0)

numbers = np.arange((LENGTH + 1) * (HEIGHT + 1) * 2).reshape(LENGTH + 1, HEIGHT + 1, 2)
unknowns = np.concatenate([numbers[i : i + LENGTH, j : j + HEIGHT] for i, j in corners], axis=2)
rows, columns = np.broadcast_arrays(unknowns[..., :, None], unknowns[..., None, :])
is_lower = rows >= columns
held, load = np.append(numbers[0, :, 0], numbers[-1, 0, 1]), 1.0 * (numbers == numbers[0, -1, 1]).ravel()
history: list[tuple[float, float]] = []


def blur(field: Any) -> Any:
    """It sets the width of the thinnest strut. It keeps the mean, and is its own transpose."""
    return gaussian_filter(field, 1.3, mode="reflect")


def compliance(design: Any) -> tuple[float, Any]:
    """Stiffness grows with the cube of the density, so that grey cells do not pay."""
    density = blur(design)
    entries = (1e-3 + density**3)[..., None, None] * square
    bands = np.zeros((2 * HEIGHT + 6, numbers.size))
    np.add.at(bands, ((rows - columns)[is_lower], columns[is_lower]), entries[is_lower])
    bands[0, held] += 1e12
    u = scipy.linalg.solveh_banded(bands, load, lower=True)
    history.append((load @ u, design.mean()))
    return load @ u, blur(-3 * density**2 * ((u[unknowns] @ square) * u[unknowns]).sum(axis=2))


start = np.full((LENGTH, HEIGHT), 0.5)
volume = LinearConstraint(np.full(start.size, 1 / start.size), ub=0.5)
result = steadyqn.minimize(compliance, start, lower=0, upper=1, constraints=volume, maxfun=EVALUATIONS)
print(f"compliance {result.fun:.1f} at a volume of {result.x.mean():.6f}, after {result.nfev} evaluations")
ours, history = history, []


def mma_objective(x: Any, gradient: Any) -> float:
    f, g = compliance(x.reshape(start.shape))
    gradient[:] = g.ravel()
    return f


def mma_volume(x: Any, gradient: Any) -> float:
    gradient[:] = 1 / x.size
    return float(x.mean() - 0.5)


mma = nlopt.opt(nlopt.LD_MMA, start.size)
mma.set_min_objective(mma_objective)
mma.add_inequality_constraint(mma_volume, 1e-8)
mma.set_lower_bounds(0)
mma.set_upper_bounds(1)
mma.set_maxeval(EVALUATIONS)
theirs = mma.optimize(start.ravel()).reshape(start.shape)

figure = Figure(figsize=(11, 3), layout="constrained")
axes = figure.subplot_mosaic([["steadyqn", "course"], ["NLopt's MMA", "course"]], width_ratios=(3, 2))
for name, design, tried in (("steadyqn", result.x, ours), ("NLopt's MMA", theirs, history)):
    best = np.minimum.accumulate([f if mean <= 0.5001 else np.inf for f, mean in tried])
    axes["course"].plot(np.arange(1, len(best) + 1), best, label=name)
    half = blur(design).T
    axes[name].imshow(np.hstack([half[:, ::-1], half]), cmap="gray_r", origin="lower", vmin=0, vmax=1)
    axes[name].set(title=f"{name}: {best[-1]:.1f} after {len(best)} evaluations", xticks=[], yticks=[])
    axes[name].title.set_fontsize("medium")
axes["course"].set(xlabel="evaluations", ylabel="compliance", ylim=(0.95 * result.fun, 2 * result.fun))
axes["course"].legend(frameon=False)
axes["course"].grid(alpha=0.3)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "topology.png", dpi=90)
