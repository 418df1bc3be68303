import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import bayeslin as bl
from bayeslin.editor.document import Document
from bayeslin.editor.saving import ChangedError, Project
from bayeslin.files.configs.loading import load_job
from examples import ROOT, SHARED, absorbed, needs_shared_data

TABLES = """\
# The top.
[model]
kind = "dag"

# About a.
[[model.nodes]]
name = "a"  # Its name.
variance = { file = "V.csv" }
location = [0.1, 0.25]

[[model.nodes]]
name = "b"
variance = 1e0  # As typed.
parents = { a = [1, 2] }

[[model.nodes]]
name = "c"
variance = 2

[run]
watch = ["a", "b", "c"]  # These.
"""
NETWORK = {
    "nodes": ["b.x", "a"],
    "arcs": [["a", "b.x"]],
    "cpds": {
        "a": {"coefficients": {"(Intercept)": [1]}, "variance": [4], "parents": []},
        "b.x": {"coefficients": {"(Intercept)": [2], "a": [3]}, "variance": [13], "parents": ["a"]},
    },
}


def saved(path, change=lambda document: None):
    """Open it, change the document as the page would, and save it."""
    project = Project(path)
    found, version = project.read()
    change(document := found.document.model_dump())
    return project.save(Document(**document), found.document.names(), version)[1]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def revise(document):
    document["rounds"][0][0]["value"] = 0.1 + 0.2


def new_node(name, number=99):
    plain = {"intercept": 0, "variance": 1, "parents": [], "components": None, "label": None}
    return {"id": number, "name": name, "x": 5.0, "y": 5.0, **plain}


def test_comments_and_whatever_was_not_changed_stay(tmp_path):
    (path := tmp_path / "model.toml").write_bytes(TABLES.replace("\n", "\r\n").encode())
    (tmp_path / "V.csv").write_text("2,1\n1,2\n")
    path.chmod(0o640)

    def change(document):
        document["nodes"][0]["name"], document["nodes"][2] = "wind", new_node("d")

    saved(path, change)
    text = path.read_bytes().decode()
    for kept in (
        "# The top.\r\n",
        "# About a.",
        '"wind"  # Its name.',
        '{ file = "V.csv" }',
        "1e0  # As typed.",
        "[0.1, 0.25]",
        "# These.",
    ):
        assert kept in text
    job = load_job(path, None)
    assert (job.model.nodes, job.config.run.watch, path.stat().st_mode & 0o777) == (
        ("wind", "b", "d"),
        ["wind", "b"],
        0o640,
    )
    assert bl.Coordinator(job.model).beliefs("b").variance[0, 0] == pytest.approx(15)
    before = files(tmp_path)
    saved(path)
    assert files(tmp_path) == before


def test_values_keep_their_digits_and_their_table_its_comments(gauges):
    assert saved(gauges, revise) == "Saved gauges.toml and gauges.csv."
    assert gauges.with_suffix(".csv").read_text().startswith("# Made-up readings.")
    assert load_job(gauges, None).rounds == [{"north_gauge": 0.1 + 0.2}, {"south_gauge": 19}, {"river_gauge": 71}]


def test_a_model_without_values_still_runs(gauges, cli):
    saved(gauges, lambda document: document["rounds"].clear())
    cli("run", gauges, "--out", "out")
    assert "rain,20.0,6.0" in Path("out/beliefs.csv").read_text()
    assert Project(gauges).read()[0].rounds == []


@pytest.mark.parametrize("name", ['a "b", c', "007", "=1+1", "größe 1", "value", "NA"])
def test_any_name_reads_back(name, gauges):
    saved(gauges, lambda document: document["nodes"][4].update(name=name))
    assert load_job(gauges, None).rounds[0] == {name: 36}


def test_a_name_that_would_not_read_back_is_refused(gauges):
    before = files(gauges.parent)
    with pytest.raises(bl.DataError, match="Rename any node"):
        saved(gauges, lambda document: document["nodes"][4].update(name="# a comment"))
    assert files(gauges.parent) == before


@pytest.mark.parametrize("kind", ["above", "absolute", "link", "notes", "options"])
def test_a_table_outside_the_folder_or_with_more_in_it_is_left_alone(kind, gauges, tmp_path):
    (folder := tmp_path / "inner").mkdir()
    text, outside = gauges.read_text(), tmp_path / "gauges.csv"
    if kind == "link":
        (folder / "gauges.csv").symlink_to(outside)
    elif kind == "notes":
        (folder / "gauges.csv").write_text(
            "variable,value,round\nnorth_gauge,36,1\n\nsouth_gauge,19,2\nSource: a notebook\n"
        )
    elif kind == "options":
        (folder / "gauges.csv").write_text("variable;value\nnorth_gauge;3,5\n")
        text += 'decimal = ","\n'
    else:
        text = text.replace('"gauges.csv"', '"../gauges.csv"' if kind == "above" else json.dumps(str(outside)))
    (path := folder / "gauges.toml").write_text(text)
    before = files(tmp_path), files(folder)
    assert "is left as it was" in saved(path, revise)
    assert (files(tmp_path), files(folder).get("gauges.csv") if kind in ("link", "notes", "options") else None) == (
        before[0],
        before[1].get("gauges.csv"),
    )
    assert load_job(path, None).rounds[0] == {"north_gauge": 0.1 + 0.2}
    assert load_job(path, None).data_path.resolve().parent == folder


def test_a_new_config_takes_no_file_that_is_there(tmp_path):
    (tmp_path / "new.csv").write_text("someone's data")
    assert (
        saved(tmp_path / "new.toml", lambda document: document["nodes"].append(new_node("a")))
        == "Saved new.toml and new-values1.csv."
    )
    assert (tmp_path / "new.csv").read_text() == "someone's data"


@pytest.mark.parametrize("suffix", [".toml", ".csv"])
def test_a_change_to_either_file_is_noticed(suffix, gauges):
    def meanwhile(document):
        with gauges.with_suffix(suffix).open("a") as file:
            file.write("# A note.\n")

    with pytest.raises(ChangedError):
        saved(gauges, meanwhile)


def test_a_save_that_fails_half_way_changes_nothing(gauges, monkeypatch):
    before, replace = files(gauges.parent), os.replace

    def refuse_the_config(source, target):
        if Path(target).suffix == ".toml":
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_config)
    with pytest.raises(PermissionError):
        saved(gauges, revise)
    assert files(gauges.parent) == before


def test_a_network_opens_and_is_saved_as_a_config_beside_it(tmp_path):
    (path := tmp_path / "net.json").write_text(text := json.dumps(NETWORK))
    saved(path)
    for source in path, path.with_suffix(".toml"):
        beliefs = bl.Coordinator(bl.load_model(source)).beliefs(["a", "b.x"])
        assert (beliefs.expectation.tolist(), beliefs.sd.tolist()) == ([1, 5], pytest.approx([2, 7]))
    assert path.read_text() == text
    with pytest.raises(bl.DataError, match="which exists"):
        Project(path)


@needs_shared_data
@pytest.mark.parametrize("name", ["ecoli70", "magic-niab"])
def test_published_networks_match_dense_conditioning(name):
    network = json.loads((path := SHARED / f"networks/{name}.json").read_text())
    names, cpds = network["nodes"], [network["cpds"][each] for each in network["nodes"]]
    slopes = np.array([[cpd["coefficients"].get(each, [0])[0] for each in names] for cpd in cpds])
    spread = np.linalg.inv(np.eye(len(names)) - slopes)
    mean = spread @ [cpd["coefficients"]["(Intercept)"][0] for cpd in cpds]
    variance = spread * [cpd["variance"][0] for cpd in cpds] @ spread.T
    weights, c = (
        np.linalg.solve(variance[:9, :9], variance[:9]),
        absorbed(bl.Coordinator(bl.load_model(path)), dict.fromkeys(names[:9], 1.0)),
    )
    assert c.beliefs(names).expectation == pytest.approx(mean + (1 - mean[:9]) @ weights)
    assert c.beliefs(names).variance == pytest.approx(variance - variance[:9].T @ weights, abs=1e-10)
    assert c.influence(names[-1])["weight"][names[:9]].to_numpy() == pytest.approx(weights[:, -1], abs=1e-10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"arcs": []}, "disagree on whether 'a' is a parent of 'b.x'"),
        ({"nodes": ["a"]}, "only one has 'b.x'"),
        ({"nodes": [1]}, "list of names"),
        ({"cpds": None}, "not a Gaussian network"),
        ({"cpds": {**NETWORK["cpds"], "a": {"values": [0.5, 0.5]}}}, "Only Gaussian networks"),
        ({"cpds": {**NETWORK["cpds"], "a": {"coefficients": {}, "variance": [1, 2]}}}, "not one number"),
    ],
)
def test_a_network_that_is_not_whole_is_refused(change, cause, tmp_path):
    (path := tmp_path / "net.json").write_text(json.dumps(NETWORK | change))
    with pytest.raises(bl.ModelError, match=cause):
        bl.load_model(path)


@pytest.mark.parametrize(
    ("path", "cause"),
    [(ROOT / "configs/nile.toml", "is a dlm"), ("absent/model.toml", "no folder"), ("absent.json", "Could not read")],
)
def test_what_cannot_be_edited_is_named(path, cause, cli):
    assert cause in cli("edit", path, "--no-browser", status=2)


@pytest.mark.parametrize("name", ["=1+1", "-x", "'quoted", "two\rlines", "del\x7fete"])
def test_odd_names_are_saved_as_text_that_reads_back(name, gauges):
    def change(document):
        document["nodes"].append(new_node(name) | {"label": name})
        document["rounds"][0].append({"node": 99, "part": 0, "value": 1.5})

    saved(gauges, change)
    job = load_job(gauges, None)
    assert (job.rounds[0][name], name in job.model.nodes) == (1.5, True)
    with gauges.with_suffix(".csv").open(newline="") as table:
        assert not any(row[0].startswith(("=", "-")) for row in csv.reader(table))


YEARS = (
    "\ufeff# Readings.\r\nvariable,value,round\r\nsouth_gauge,19.0,2025\r\n# The spring flood.\r\n"
    '"north_gauge",3.6e1,2024\r\n\r\nriver_gauge,,2024\r\n# The end.'
)


def named(document, name):
    return next(node for node in document["nodes"] if node["name"] == name)


def river(document):
    return {"node": named(document, "river_gauge")["id"], "part": 0, "value": 71.5}


@pytest.mark.parametrize(
    ("change", "before", "after"),
    [
        (lambda document: None, "", ""),
        (lambda document: document["rounds"][1][0].update(value=20.5), "19.0", "20.5"),
        (lambda document: document["rounds"].pop(0), '"north_gauge",3.6e1,2024\r\n', ""),
        (lambda document: document["rounds"][0].append(river(document)), ",,", ",71.5,"),
        (lambda document: document["rounds"][1].append(river(document)), "2025", "2025\r\nriver_gauge,71.5,2025"),
        (lambda document: document["rounds"].append([river(document)]), "end.", "end.\r\nriver_gauge,71.5,2026\r\n"),
        (lambda document: named(document, "river_gauge").update(name="weir"), "river_gauge", "weir"),
        (lambda document: document["nodes"].remove(named(document, "river_gauge")), "river_gauge,,2024\r\n", ""),
    ],
)
def test_only_the_edited_cells_change(change, before, after, gauges):
    (table := gauges.with_suffix(".csv")).write_bytes(YEARS.encode())
    saved(gauges, change)
    assert table.read_bytes().decode() == YEARS.replace(before, after)


def test_a_table_gains_a_column_of_rounds_only_when_it_needs_one(gauges):
    (table := gauges.with_suffix(".csv")).write_text("variable,value\nnorth_gauge,36\n")
    saved(gauges, lambda document: document["rounds"][0][0].update(value=37.5))
    assert table.read_text() == "variable,value\nnorth_gauge,37.5\n"
    saved(gauges, lambda document: document["rounds"].append([river(document)]))
    assert table.read_text() == "variable,value,round\nnorth_gauge,37.5,1\nriver_gauge,71.5,2\n"
