"""Tail probabilities of size ratios."""

from typing import Any

import numpy as np


def tail_probabilities(ratios: Any, variances: Any) -> Any:
    """P(a gamma variable with mean 1 and this variance is at least this ratio), for numbers or arrays."""
    from scipy.special import gammaincc  # Slow to import, and actors never need it.

    shapes = 1 / np.where(variances > 0, variances, np.nan)
    return gammaincc(shapes, ratios * shapes)


def two_sided(z: Any) -> Any:
    """P(a standard Gaussian variable is at least this far from zero)."""
    from scipy.special import erfc

    return erfc(np.abs(z) / np.sqrt(2))
