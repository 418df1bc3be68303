"""Bad files get an error that names them, and leave beliefs and earlier results as they were."""

import os
import signal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayeslin as bl
from bayeslin.actors import ray_transport
from bayeslin.coordinator.checkpoints import records
from bayeslin.values import limits, progress
from examples import ROOT, absorbed, finished, level_and_slope, local_level, script, sharded, simulate
from scanned import written

DATA = simulate(local_level(), 900, np.random.default_rng(0), 0.1)
TIMES = pd.date_range("2020", periods=900, freq="h")


def contents(folder):
    return {str(path): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def replace(path, **columns):
    pq.write_table(pa.table(columns), path)


SPOILT = {
    "changed": (lambda path: replace(path, s0=np.zeros(300)), "has changed"),
    "shorter": (lambda path: replace(path, s0=np.zeros(3)), "has changed"),
    "gone": (lambda path: path.unlink(), "No such file"),
    "cut": (lambda path: path.write_bytes(path.read_bytes()[:-50]), "Could not read"),
    "damaged": (
        lambda path: path.write_bytes(b"PAR1" + bytes(900) + path.read_bytes()[904:]),
        "changed|Could not read",
    ),
}


@pytest.mark.parametrize("shards", [0, 2])
@pytest.mark.parametrize("how", SPOILT)
def test_a_spoilt_file_is_named_on_any_later_read_and_on_loading(how, shards, tmp_path):
    c = absorbed(sharded(local_level(), shards), bl.scan(written(tmp_path / "in", DATA)))
    c.save(tmp_path / "run")
    c.write_series(tmp_path / "out")
    path, (spoil, cause) = tmp_path / "in/part-10.parquet", SPOILT[how]
    before, original = c.series(first=440, last=450).expectation, path.read_bytes()
    spoil(path)
    kept = contents(tmp_path)
    for call in (
        lambda: c.series(first=440, last=450),
        lambda: c.write_series(tmp_path / "out", overwrite=True),
        lambda: c.revise({"x[1]": 1.0}),
        lambda: bl.Coordinator.load(tmp_path / "run"),
    ):
        with pytest.raises(bl.DataError, match=cause) as refusal:
            call()
        assert "part-10.parquet" in str(refusal.value)
    assert (contents(tmp_path), len(list(tmp_path.iterdir()))) == (kept, 3)
    path.write_bytes(original)
    assert c.series(first=440, last=450).expectation == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"at": TIMES[300:600], "z": np.ones(300)}, "has no column 'y'"),
        ({"at": TIMES[300:600], "y": ["1"] * 300}, "holds string"),
        ({"at": TIMES[300:600], "y": np.full(300, np.inf)}, "row 1 of .* is infinite"),
        ({"at": TIMES[300:600][::-1], "y": np.ones(300)}, "out of order"),
        ({"at": TIMES[299:599], "y": np.ones(300)}, "out of order"),
        ({"at": TIMES[300:600].where(np.arange(300) != 7), "y": np.ones(300)}, "lacks a time in row 8"),
        ({"at": TIMES[300:600] + pd.Timedelta(minutes=1), "y": np.ones(300)}, "has no label"),
    ],
)
def test_a_faulty_file_is_named_and_no_round_opens(columns, cause, tmp_path):
    replace(written(tmp_path / "in", DATA, ["y"], at=TIMES) / "part-10.parquet", **columns)
    c = absorbed(sharded(local_level(series=["y"], index=TIMES[:3]), 2), {"x[1000]": 1.0})
    before = c.beliefs("theta[500]").expectation
    with pytest.raises(bl.DataError, match=cause) as refusal:
        c.observe_series(bl.scan(tmp_path / "in", time="at", columns=["y"]))
    assert "part-10.parquet" in str(refusal.value)
    assert c.beliefs("theta[500]").expectation == pytest.approx(before, rel=1e-12)
    assert len(absorbed(c, {"x[1001]": 1.0}).history) == 2


def test_columns_go_by_name_and_hidden_files_are_skipped(tmp_path):
    folder = written(tmp_path / "in", [[1.0, 10.0, 5.0]] * 6, ["b", "a", "other"])
    for name in "_SUCCESS", ".part-1.crc", "_logs/1":
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("no table")
    model = bl.DLM(np.eye(2), np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1], series=["a", "b"])
    with pytest.warns(UserWarning, match="'other' are not series"):
        assert absorbed(bl.Coordinator(model), bl.scan(folder)).series("x").expectation.tolist() == [[10, 1]] * 6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c, folder: bl.scan(folder / "absent"), "no file or folder"),
        (lambda c, folder: bl.scan(ROOT / "configs/nile.csv"), "Could not read the Parquet file .*nile.csv"),
        (lambda c, folder: bl.scan(3), "a path or a URI"),
        (lambda c, folder: bl.scan("nowhere://key:secret@bucket/a"), r"Could not open nowhere://bucket/a(?!.*secret)"),
        (lambda c, folder: bl.scan(folder / "in", time="s1"), "no column 's1'. Did you mean 's0'"),
        (lambda c, folder: bl.scan(folder / "in", columns=[1]), "a list of names"),
        (lambda c, folder: c.observe_series(bl.scan(written(folder / "two", np.ones((9, 2)))), 2000), "has 1 series"),
        (lambda c, folder: c.write_series(folder / "in", overwrite=True), "files that were scanned"),
        (lambda c, folder: c.write_series(folder, overwrite=True), "files that were scanned"),
        (lambda c, folder: c.write_series(folder / "in/part-9.parquet"), "is a file"),
        (
            lambda c, folder: c.write_series(written(folder / "mine", [1.0] * 3), overwrite=True),
            "not an earlier result",
        ),
        (lambda c, folder: [c.write_series(folder / "out") for _ in range(2)], "overwrite=True"),
        (lambda c, folder: c.series(), "write_series"),
        (lambda c, folder: c.draws("theta", 5), "first and last"),
        (lambda c, folder: c.influence("x[901]"), "influence would bring 900 numbers"),
    ],
)
def test_bad_input_is_refused(call, cause, tmp_path, monkeypatch):
    c = absorbed(bl.Coordinator(local_level()), bl.scan(written(tmp_path / "in", DATA)))
    monkeypatch.setattr(limits, "MAX_GATHERED", 500)
    with pytest.raises(bl.DataError, match=cause):
        call(c, tmp_path)


def test_overwriting_leaves_no_earlier_part(tmp_path):
    c = absorbed(sharded(local_level(), 3), DATA)
    c.write_series(tmp_path / "out")
    c.write_series(tmp_path / "out", first=800, overwrite=True)
    assert pd.read_parquet(tmp_path / "out")["step"].tolist() == list(range(800, 901))
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_full_disk_leaves_the_earlier_results(tmp_path):
    source = """
        import resource, sys
        from examples import *
        c = absorbed(bl.Coordinator(local_level()), np.ones(5000))
        c.write_series(sys.argv[1], last=3)
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
        with pytest.raises(bl.DataError, match="Could not write .*part-0+1.parquet: File too large"):
            c.write_series(sys.argv[1], overwrite=True)
    """
    finished(script(source, tmp_path / "out"))
    assert (len(pd.read_parquet(tmp_path / "out")), len(list(tmp_path.iterdir()))) == (3, 1)


def test_a_checkpoint_holds_no_values_and_an_older_one_can_gain_a_scan(tmp_path):
    (path := tmp_path / "run").write_bytes((ROOT / "tests/fixtures/v1-dlm.msgpack").read_bytes())
    size = path.stat().st_size
    with bl.Coordinator.load(path, checkpoint=path) as c:
        c.observe_series(bl.scan(written(tmp_path / "in", DATA, ["y"])), 10)
        c.absorb()
    assert path.stat().st_size - size < DATA.nbytes / 2
    assert b"version\x04" in path.read_bytes()[:50]
    assert bl.Coordinator.load(path).log_likelihood == pytest.approx(c.log_likelihood)


def test_version_3_files_still_open(tmp_path):
    header, (kind, place, *rest), revision = records.read(ROOT / "tests/fixtures/v3-scan.msgpack").records
    pieces = [(str(ROOT / "tests/fixtures/v3-scan.parquet"), *numbers) for _, *numbers in place["pieces"]]
    records.write(
        tmp_path / "run", [header, (kind, place | {"location": pieces[0][0], "pieces": pieces}, *rest), revision]
    )
    c = bl.Coordinator.load(tmp_path / "run")
    expected = absorbed(bl.Coordinator(level_and_slope()), [1.0, 2.5, np.nan, np.nan, 6.0])
    assert c.series(last=6).expectation == pytest.approx(expected.series(last=6).expectation)


def test_long_work_shows_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_NOTICES", 0)
    absorbed(bl.Coordinator(local_level()), bl.scan(written(tmp_path / "in", DATA))).write_series(tmp_path / "out")
    assert all(f"{what} of 900 steps (100%)" in caplog.text for what in ("Reading: 900", "Writing: 900"))
    assert "Filtering: " in caplog.text


@pytest.mark.usefixtures("local_ray")
def test_an_actor_that_is_killed_in_each_pass_costs_only_time(tmp_path, monkeypatch, caplog):
    def arm(actor, shard):
        """It dies once it has read a piece or written a part."""
        from bayeslin.scans.folders import Draft
        from bayeslin.scans.pieces import Reader

        owner, name = (Draft, "write") if shard else (Reader, "decoded")
        done = getattr(owner, name)
        setattr(owner, name, lambda *given: (done(*given), os.kill(os.getpid(), signal.SIGKILL)))

    def doomed(transport, commands):
        kind = type(next(iter(commands.values())).request).__name__
        if kind in waiting:
            shard = waiting.pop(kind)
            ray_transport.ray.get(transport._actors[shard].__ray_call__.remote(arm, shard))
        return run(transport, commands)

    run, waiting = ray_transport.RayTransport.run, {"Task": 0, "Adjust": 0, "Series": 1}
    model, data = level_and_slope(C0=[np.inf, np.inf]), simulate(level_and_slope(), 4000, np.random.default_rng(0), 0.1)
    scan, expected = bl.scan(written(tmp_path / "in", data)), absorbed(bl.Coordinator(model), data)
    with bl.Coordinator(model, actors=2) as c:
        monkeypatch.setattr(ray_transport.RayTransport, "run", doomed)
        monkeypatch.setattr(progress, "SECONDS_BETWEEN_NOTICES", 0)
        absorbed(c, scan).write_series(tmp_path / "out")
        pd.testing.assert_frame_equal(c.surprises(), expected.surprises())
    table = pd.read_parquet(tmp_path / "out")
    assert (caplog.text.count("Recovering"), table["step"].tolist()) == (3, list(range(1, 4001)))
    assert table[["1", "2"]].to_numpy() == pytest.approx(expected.series().expectation)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    found, right = (bl.fit(model, each, actors=count) for each, count in ((scan, 2), (data, 0)))
    assert found.log_likelihood == pytest.approx(right.log_likelihood, abs=1e-5)
