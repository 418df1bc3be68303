"""What the loops over a panel's series share: one series' matrices, and its pass through the likelihood's filter."""

import math
from typing import NamedTuple

from ...beliefs.kernels.compiling import Floats1, Floats2, Floats3, Ints1, Ints2, helper
from ...beliefs.kernels.dense import copy
from ...beliefs.kernels.score import Room, Tape, filter_through
from ...beliefs.kernels.score_rows import C0, M0, Entries, listed
from ...beliefs.kernels.simd import Pointer, address, at
from ...beliefs.kernels.thresholds import FIT_UNDETERMINED, KEPT_PRIOR

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Form(NamedTuple):
    """A model of one series whose numbers are `base`, but that each of the `targets` gains a weight times a value.

    The prior that no value changes goes into columns of the mean. Each of its `roots` (q, d) is a column of its
    factor, and `reaches` has its size in typical changes of a series whose own are 1. For a diffuse state that is
    zero, and the root is one such change.
    """

    entries: Entries
    base: Floats1
    targets: Ints1
    sources: Ints1
    weights: Floats1
    roots: Floats2
    reaches: Floats1


class Batch(NamedTuple):
    """For each series, its run of the `data` (rows, 1), its typical change, and the `values` of its parameters."""

    data: Floats2
    spans: Ints2
    scales: Floats1
    values: Floats2


class Workspace(NamedTuple):
    """Room for the longest series. The `numbers` start as the base."""

    numbers: Floats1
    gradient: Floats1
    ends: Floats3
    triangles: Floats3
    tape: Tape
    room: Room


@helper
def _open(form: Form, workspace: Workspace, scale: float) -> float:
    """Write the first state as `Initialisation` describes it. Returns what that adds to the log density."""
    (q, d), ends, triangle = form.roots.shape, address(workspace.ends), address(workspace.triangles)
    full, constant = d + 1 + q, 0.0
    for i in range(d * full):
        ends[i] = 0.0
    for k in range(q):
        root, reach = at(address(form.roots), k * d), address(form.reaches)[k]
        share = min(KEPT_PRIOR * scale / reach, 0.5) if reach else KEPT_PRIOR * scale
        triangle[k * (q + 2)] = sharpness = share / math.sqrt(1 - share * share) if reach else 0.0
        constant += math.log(sharpness if reach else share * _largest(root, d))
        for i in range(d):
            ends[i * full + d + 1 + k] = share * root[i]
            for j in range(d if root[i] else 0):
                ends[i * full + j] += share * root[i] * share * root[j]
    return constant


@helper
def _largest(numbers: Pointer, count: int) -> float:
    found = 0.0
    for i in range(count):
        found = max(found, abs(numbers[i]))
    return found


@helper
def log_likelihood(form: Form, workspace: Workspace, data: Floats2, scale: float, values: Pointer) -> float:
    """It is -inf if a value has no variance or beliefs overflow, and NaN if a diffuse state is undetermined."""
    numbers, targets, q = address(workspace.numbers), address(form.targets), len(form.reaches)
    for e in range(len(form.targets)):
        numbers[targets[e]] = address(form.base)[targets[e]]
    for e in range(len(form.targets)):
        numbers[targets[e]] += address(form.weights)[e] * values[address(form.sources)[e]]
    constant = _open(form, workspace, scale)
    if not filter_through(
        form.entries, workspace.numbers, data, workspace.ends, workspace.triangles, workspace.tape, workspace.room
    ):
        return -math.inf
    triangle, totals = at(address(workspace.triangles), (q + 1) * (q + 1)), address(workspace.tape.totals)
    for k in range(q):
        for i in range(0 if address(form.reaches)[k] else k + 1):
            if abs(triangle[k * (q + 2)]) <= FIT_UNDETERMINED * abs(triangle[i * (q + 1) + k]) < math.inf:
                return math.nan
    height = constant - totals[0] - totals[3] - totals[2] / 2 - totals[1] * _LOG_ROOT_TWO_PI
    return height if math.isfinite(height) else -math.inf


@helper
def filter_on(form: Form, workspace: Workspace, data: Floats2) -> bool:
    """Carry on from the end of the last pass, for a model that is the same at all steps."""
    (q, d), ends, triangles = form.roots.shape, address(workspace.ends), address(workspace.triangles)
    copy(ends, at(ends, d * (d + q + 1)), d * (d + q + 1))
    copy(triangles, at(triangles, (q + 1) * (q + 1)), (q + 1) * (q + 1))
    without_prior = workspace.gradient  # It is free, and laid out as the numbers.
    copy(address(without_prior), address(workspace.numbers), len(without_prior))
    for kind in (M0, C0):
        prior = listed(form.entries, address(without_prior), kind, 0)
        for e in range(prior.size):
            prior.numbers[e] = 0.0
    return filter_through(
        form.entries, without_prior, data, workspace.ends, workspace.triangles, workspace.tape, workspace.room
    )
