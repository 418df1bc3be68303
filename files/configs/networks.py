"""Reads a Gaussian network in pgmpy's JSON form as the config of a DAG."""

import json
from pathlib import Path
from typing import Any

from ...values.errors import ModelError, listing

_INTERCEPT = "(Intercept)"


def network_config(text: str, path: Path) -> dict[str, Any]:
    try:
        network = json.loads(text)
    except (ValueError, RecursionError) as problem:
        raise ModelError(f"{path} is not valid JSON: {problem}.") from None
    if not isinstance(network, dict) or not isinstance(cpds := network.get("cpds"), dict):
        raise ModelError(f'{path} is not a Gaussian network in pgmpy\'s form, which has "nodes", "arcs" and "cpds".')
    names = network.get("nodes", list(cpds))
    if not _are_names(names):
        raise ModelError(f"{path}: nodes must be a list of names.")
    if odd := sorted(set(names) ^ cpds.keys()):
        raise ModelError(f"{path}: nodes and cpds must have the same names, and only one has {listing(odd)}.")
    nodes = [_node(name, cpds[name], f"{path}: the node {name!r}") for name in names]
    arrows = {(parent, node["name"]) for node in nodes for parent in node["parents"]}
    arcs = network.get("arcs", list(map(list, arrows)))
    if not isinstance(arcs, list) or not all(_are_names(arc) and len(arc) == 2 for arc in arcs):
        raise ModelError(f"{path}: arcs must be a list of pairs of names.")
    for parent, child in sorted(arrows ^ set(map(tuple, arcs))):
        raise ModelError(
            f"{path}: the arcs and the coefficients disagree on whether {parent!r} is a parent of {child!r}."
        )
    return {"title": path.stem, "model": {"kind": "dag", "nodes": nodes}}


def _node(name: str, cpd: Any, what: str) -> dict[str, Any]:
    if not isinstance(cpd, dict) or not isinstance(cpd.get("coefficients"), dict) or "variance" not in cpd:
        raise ModelError(f"{what} needs coefficients and a variance. Only Gaussian networks can be read.")
    slopes = {key: _number(value, f"{what} has a coefficient that") for key, value in cpd["coefficients"].items()}
    intercept = slopes.pop(_INTERCEPT, 0.0)
    parents = cpd.get("parents", list(slopes))
    if not _are_names(parents) or set(parents) != slopes.keys():
        raise ModelError(f"{what} must have one coefficient for each of its parents.")
    variance = _number(cpd["variance"], f"{what} has a variance that")
    return {"name": name, "intercept": intercept, "parents": slopes, "variance": variance}


def _are_names(given: Any) -> bool:
    return isinstance(given, list) and all(isinstance(each, str) for each in given)


def _number(given: Any, what: str) -> float:
    """Each is in a list of its own."""
    number = given[0] if isinstance(given, list) and len(given) == 1 else given
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ModelError(f"{what} is not one number: {given!r:.60}.")
    return number
