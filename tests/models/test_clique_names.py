"""Checkpoints and programs refer to a DAG's cliques, so those stay as checkpoint version 1 had them."""

import hashlib

import numpy as np
import pytest

import bayeslin as bl


def scattered(count, parents):
    """Nodes of one or two variables, added out of order."""
    dag = bl.DAG()
    for k in sorted(range(count), key=lambda k: k * 37 % 101):
        own = {(k * k * j + 7919 * j * j) % 1009 % k for j in range(1, parents + 1) if k}
        dag.add(f"n{k}", np.ones(1 + (k % 5 == 0)), parents={f"n{j}": np.full(shape(k, j), 0.1) for j in sorted(own)})
    return dag


def shape(*nodes):
    return [1 + (k % 5 == 0) for k in nodes]


def digest(dag):
    c = bl.Coordinator(dag)
    described = [(each.variables, each.neighbours, each.clique) for each in map(c.info, dag.cliques + dag.nodes)]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]


# The digests are from commit cb91ab9. The last graph has cliques of over 64 nodes, which are joined a word at a time.
@pytest.mark.parametrize(
    ("count", "parents", "released"), [(200, 1, "4d515113479a"), (60, 2, "7c4a12e0d3c0"), (260, 4, "0095c551a3d8")]
)
def test_cliques_keep_their_names_order_variables_and_neighbours(count, parents, released):
    assert digest(scattered(count, parents)) == released
