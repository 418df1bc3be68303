"""Checks of a DLM's standardised one-step forecast errors, in words."""

from collections.abc import Sequence

import numpy as np

from ..values.arrays import Floats
from ..values.tails import tail_probabilities
from . import pages

# A check fails if chance would fail it, or any of the others, less often than this.
_RARE = 0.02
_FEWEST, _MOST_LAGS = 12, 24


def checks(names: Sequence[str], errors: Floats) -> str:
    """A table with a row for each column of (steps, series)."""
    rows = [(name, *_checked(own, _RARE / len(names))) for name, own in zip(names, errors.T, strict=False)]
    header = "series", "errors", "mean", "sd", "beyond 2 sds", "correlation with the last", "verdict"
    note = (
        "A residual is the error of a forecast one step ahead, in sds. If the model is right they have mean 0 and "
        "sd 1, about 5% lie beyond 2 sds, and none tells of the next."
    )
    return pages.table(header, rows) + pages.note(note)


def _checked(errors: Floats, rare: float) -> tuple[object, ...]:
    known = errors[is_known := errors == errors]
    if (count := len(known)) < _FEWEST or not known.std():
        return count, np.nan, np.nan, "", np.nan, "Too few to judge."
    mean = known.mean()
    sd = known.std()
    centred = np.where(is_known, errors - mean, 0.0) / sd
    pairs = [
        (lag, np.count_nonzero(is_known[lag:] & is_known[:-lag])) for lag in range(1, min(_MOST_LAGS, count // 5) + 1)
    ]
    correlations = [(centred[lag:] @ centred[:-lag] / both, both) for lag, both in pairs if both > count / 4]
    kurtosis = np.mean(centred[is_known] ** 4) - 3
    # A fault must be both sure and large enough to matter, since a long series makes any small one sure.
    faults = {
        f"The forecasts run too {'low' if mean > 0 else 'high'}.": (abs(mean) > 0.1, mean**2 * count / sd**2, 1),
        f"The bands are too {'narrow' if sd > 1 else 'wide'}.": (abs(np.log(sd)) > 0.1, 2 * count * np.log(sd) ** 2, 1),
        "The errors have a pattern that the model misses.": (
            any(abs(each) > 0.1 for each, _ in correlations),
            sum(both * each**2 for each, both in correlations),
            max(len(correlations), 1),
        ),
        "Large errors are commoner than the bands suggest.": (kurtosis > 1, count * kurtosis**2 / 24, 1),
    }
    found = [
        words
        for words, (matters, squares, freedom) in faults.items()
        if matters and tail_probabilities(squares / freedom, 2 / freedom) < rare / len(faults)
    ]
    figures = round(float(mean), 2), round(float(sd), 2), f"{np.mean(np.abs(known) > 2):.1%}"
    return (
        count,
        *figures,
        round(float(correlations[0][0]), 2) if correlations else np.nan,
        " ".join(found) or "They pass.",
    )
