import pytest

from bayeslin.beliefs.chain import trajectory
from bayeslin.coordinator.questions import writing
from bayeslin.fitting import data
from bayeslin.panels import shares
from bayeslin.scans import survey


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that a few hundred steps cross every kind of boundary, in this process."""
    monkeypatch.setattr(survey, "_MOST_VALUES", 400)
    monkeypatch.setattr(trajectory, "_RECOMPUTED_BYTES", 20_000)
    monkeypatch.setattr(writing, "_MOST_NUMBERS", 500)
    monkeypatch.setattr(shares, "SHARE_VALUES", 150)
    monkeypatch.setattr(data, "_SEGMENT_BYTES", 10_000)
