"""Sharpens a blurred photograph of galaxies, with and without the bound that light is not negative.

    python examples/deblurring.py [PICTURE.png]

The photograph is NASA's Hubble eXtreme Deep Field (public domain), as scikit-image ships it.
"""

import sys
from typing import Any

import numpy as np
import skimage.data
import steadyqn
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

sharp = np.maximum(skimage.data.hubble_deep_field()[200:456, 300:556].mean(axis=2) / 255 - 0.08, 0)


def blur(image: Any) -> Any:
    """With these edges it is its own transpose."""
    return gaussian_filter(image, 2.5, mode="wrap")


seen = blur(sharp) + 0.002 * np.random.default_rng(0).normal(size=sharp.shape)


def misfit(image: Any) -> tuple[float, Any]:
    error = blur(image) - seen
    return (np.sum(error**2) + 2e-4 * np.sum(image**2)) / 2, blur(error) + 2e-4 * image


free = steadyqn.minimize(misfit, seen)
bounded = steadyqn.minimize(misfit, seen, lower=0)
print(f"{bounded.reason} after {bounded.nfev} evaluations, with {bounded.variables_on_bound} pixels at 0")

images = {"blurred": seen, "sharpened": free.x, "sharpened with lower=0": bounded.x, "original": sharp}
errors = {
    name: float(np.linalg.norm(image - sharp) / np.linalg.norm(sharp)) for name, image in images.items()
}
figure = Figure(figsize=(11, 3.1), layout="constrained")
for axes, (name, image) in zip(figure.subplots(1, 4), images.items(), strict=True):
    axes.imshow(np.sqrt(image.clip(0)), cmap="gray", vmin=0, vmax=1)
    axes.set(title=f"{name}: {errors[name]:.0%} off" if errors[name] else name, xticks=[], yticks=[])
    axes.title.set_fontsize("medium")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "deblurring.png", dpi=90)
