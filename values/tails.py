"""Tail probabilities of size ratios."""


def tail_probability(ratio: float, variance: float) -> float:
    """P(a gamma variable with mean 1 and this variance is at least `ratio`)."""
    from scipy.special import gammaincc  # Slow to import, and actors never need it.

    return float(gammaincc(1 / variance, ratio / variance))
