"""Models that several tests share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import bayeslin as bl
from bayeslin.actors.transport import InProcess
from oracle import Oracle

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data are not beside the checkout")


def sharded(model, shards, transport=InProcess, **options):
    """A coordinator with several shards on the in-process transport: the Ray modes' protocol without their start-up."""
    kind = type("Local", (transport,), {"require_room": lambda *_: None})
    with patch("bayeslin.actors.ray_transport.RayTransport", lambda _: kind()):
        return bl.Coordinator(model, actors=shards, **options)


def absorbed(coordinator, values):
    (coordinator.observe if isinstance(values, dict) else coordinator.observe_series)(values)
    coordinator.absorb()
    return coordinator


def toy():
    tree = bl.CliqueTree()
    tree.add_clique("tX1", ["t1", "x1"], [1, 1], [[1, 1], [1, 2]], ["tT12"])
    tree.add_clique("tX2", ["t2", "x2"], [1, 1], [[2, 2], [2, 3]], ["tT23"])
    tree.add_clique("tX3", ["t3", "x3"], [1, 1], [[3, 3], [3, 4]], ["tT23"])
    tree.add_clique("tT12", ["t1", "t2"], [1, 1], [[1, 1], [1, 2]], ["tX1", "tT23"])
    tree.add_clique("tT23", ["t2", "t3"], [1, 1], [[2, 2], [2, 3]], ["tT12", "tX2", "tX3"])
    for k, across in enumerate((0.2, 0.5, 0.8), 1):
        tree.add_node(f"mX{k}", [f"x{k}"], neighbours=[f"mT{k}"], location=(across, 0.8))
        tree.add_node(f"mT{k}", [f"t{k}"], neighbours=[f"mT{k + 1}"] if k < 3 else [], location=(across, 0.2))
    return tree


def local_level(steps=5, **changes):
    return bl.DLM(**{"F": 1, "G": 1, "V": 1, "W": 1, "m0": 0, "C0": 1, "steps": steps, **changes})


def level_and_slope(steps=5, **changes):
    given = {"F": [1, 0], "G": [[1, 1], [0, 1]], "V": 1, "W": [0.5, 0.25], "m0": [0, 0], "C0": [4, 1], "steps": steps}
    return bl.DLM(**{**given, **changes})


def soft_drinks(steps=35):
    model = bl.load_model(ROOT / "configs" / "soft-drinks.toml")
    return bl.DLM(model.F, model.G, model.V, model.W, model.m0, model.C0, steps, model.series, model.states)


def soft_drinks_cliques(steps=35):
    """The manual's hand-made cliques, with the names of the DLM."""
    model, tree, zero = soft_drinks(), bl.CliqueTree(), np.zeros((6, 6))
    V, W, mean = model.V, model.W, [50] * 12 + [0] * 6

    def names(*nodes):
        return [f"{node}.{pack}" for node in nodes for pack in model.series]

    for t in range(1, steps + 1):
        before, now = model.C0 + (t - 1) * W, model.C0 + t * W
        variance = np.block([[before, before, zero], [before, now, W], [zero, W, W]])
        tree.add_clique(f"a{t}", names(f"theta[{t - 1}]", f"theta[{t}]", f"omega[{t}]"), mean, variance, [f"b{t}"])
        variance = np.block([[now + V, now, V], [now, now, zero], [V, zero, V]])
        tree.add_clique(
            f"b{t}", names(f"x[{t}]", f"theta[{t}]", f"nu[{t}]"), mean, variance, [f"a{t + 1}"] if t < steps else []
        )
    for node in model.nodes[: 4 * steps + 1]:
        tree.add_node(node, names(node))
    return tree


def soft_drinks_dag(steps=35):
    model, dag, zero = soft_drinks(), bl.DAG(), np.zeros(6)
    dag.add("theta[0]", model.C0, model.m0, components=model.series)
    for t in range(1, steps + 1):
        dag.add(f"omega[{t}]", model.W, components=model.series)
        dag.add(f"theta[{t}]", zero, parents={f"theta[{t - 1}]": 1, f"omega[{t}]": 1}, components=model.series)
        dag.add(f"nu[{t}]", model.V, components=model.series)
        dag.add(f"x[{t}]", zero, parents={f"theta[{t}]": 1, f"nu[{t}]": 1}, components=model.series)
    return dag


def simulate(model, steps, rng, missing=0.0):
    def draw(variance):
        return rng.multivariate_normal(np.zeros(len(variance)), variance, method="eigh", check_valid="ignore")

    def at(matrix, t):
        return matrix[t] if matrix.ndim == 3 else matrix

    state, rows = model.m0 + draw(model.C0), []
    for t in range(steps):
        state = at(model.G, t) @ state + draw(at(model.W, t))
        rows.append(at(model.F, t) @ state + draw(at(model.V, t)))
    return np.where(rng.random((steps, len(model.series))) < missing, np.nan, rows)


def slow_waves(prior=np.inf):
    """Daily models whose yearly waves are nearly collinear over their first steps, each with 400 values."""
    days, vague = np.arange(400), {"prior_variance": prior}
    data = 50 + 0.02 * days + 3 * np.sin(days * np.pi / 3.5) + 8 * np.cos(days / 58)
    data += np.random.default_rng(0).normal(size=400)
    parts = {
        "trend, week and 3 yearly harmonics": [
            bl.Trend(2, [1e-2, 1e-6], **vague),
            bl.Seasonal(7, 1e-3, **vague),
            bl.Seasonal(365.25, 1e-5, 3, **vague),
        ],
        "level and 10 yearly harmonics": [bl.Trend(1, 1e-2, **vague), bl.Seasonal(365.25, 1e-5, 10, **vague)],
    }
    return {name: (bl.DLM.from_components(own, 1, 400), data.copy()) for name, own in parts.items()}


def random_dlm(rng, steps, varying=False):
    n, d = rng.integers(1, 4, 2)
    lead = (steps,) if varying else ()

    def variance(size):
        root = rng.integers(-3, 4, (*lead, size, size + 1)) / 2
        return root @ np.swapaxes(root, -1, -2) + np.eye(size) / 4

    F, G = rng.normal(size=(*lead, n, d)), rng.normal(size=(*lead, d, d)) / (1 + d)
    return bl.DLM(F, G, variance(n), variance(d), rng.normal(size=d), rng.uniform(1, 3, d), steps)


def random_tree(rng, cliques, singular=True):
    """Cliques of integer combinations of a few sources. Returns the tree, its oracle, and a possible world."""
    oracle, tree, world, members = Oracle(), bl.CliqueTree(), {}, []
    for k in range(cliques):
        parent = int(rng.integers(k) if rng.random() < 0.7 else 0) if k and rng.random() < 0.95 else None
        held = [] if parent is None else members[parent]
        shared = [str(name) for name in rng.permutation(held)[: rng.integers(1, 4)]]
        new = [f"v{k}_{i}" for i in range(rng.integers(1, 4))]
        sources = rng.integers(0 if shared else 1, 3) if singular else len(new)
        slopes, root = rng.integers(-2, 3, (len(new), len(shared))), rng.integers(-2, 3, (len(new), sources))
        root = root if singular else np.tril(root, -1) + np.eye(len(new))
        mean = rng.integers(-2, 3, len(new))
        oracle.add(f"new{k}", new, mean, root @ root.T, shared, slopes)
        drawn = mean + slopes @ [world[name] for name in shared] + root @ rng.integers(-1, 2, sources)
        world.update(zip(new, drawn.astype(float), strict=True))
        members.append([str(name) for name in rng.permutation(shared + new)])
        oracle.groups[f"c{k}"] = members[k]
        tree.add_clique(f"c{k}", members[k], *oracle.beliefs(f"c{k}"), [] if parent is None else [f"c{parent}"])
        tree.add_node(f"new{k}", new)
    return tree, oracle, world


def random_dag(rng, nodes, units=None, prior=1.0):
    """Scalar and vector nodes, some without noise, added in a shuffled order. Returns the same three things.

    Nodes without parents have their variances times `prior`. Only the DAG itself is in the nodes' `units`.
    """
    oracle, dag, world, additions = Oracle(), bl.DAG(), {}, []
    for k in range(nodes):
        size = int(rng.integers(1, 3))
        names = [f"n{k}"] if size == 1 else [f"n{k}.1", f"n{k}.2"]
        chosen = [f"n{j}" for j in rng.permutation(k)[: rng.integers(0, 4)]]
        parents = {name: rng.integers(-2, 3, (size, len(oracle.groups[name]))) / 2 for name in chosen}
        root, mean = (rng.integers(-2, 3, (size, rng.integers(0 if chosen else 1, 3))), rng.integers(-2, 3, size))
        sources, slopes = oracle.variables(chosen), np.hstack([np.zeros((size, 0)), *parents.values()])
        variance = root @ root.T * (1.0 if chosen else prior)
        oracle.add(f"n{k}", names, mean, variance, sources, slopes)
        drawn = mean + slopes @ [world[name] for name in sources] + root @ rng.integers(-1, 2, root.shape[1])
        world.update(zip(names, drawn, strict=True))
        unit = units[f"n{k}"] if units else 1.0
        parents = {name: slope * unit / (units[name] if units else 1.0) for name, slope in parents.items()}
        additions.append((f"n{k}", variance * unit**2, mean * unit, parents))
    for k in rng.permutation(nodes):
        dag.add(*additions[k])
    return dag, oracle, world


def some(rng, names, most):
    return [str(name) for name in rng.permutation(list(names))[: rng.integers(1, most + 1)]]


def script(source, *arguments, **options):
    """Start Python on some source, with these helpers importable."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests"), **options.pop("env", {})}
    command = [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finished(process, seconds=240):
    """Its output, once it has succeeded."""
    try:
        output, errors = process.communicate(timeout=seconds)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output
