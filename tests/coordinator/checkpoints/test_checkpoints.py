import errno
import io
import os
import signal
import warnings

import msgpack
import numpy as np
import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.coordinator.checkpoints import records
from bayeslin.values import files
from examples import ROOT, absorbed, finished, level_and_slope, local_level, script, simulate, toy
from oracle import dlm_oracle

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.msgpack"


def journal(path, rounds=3):
    with bl.Coordinator(local_level(3), checkpoint=path, watch=["theta[1]"]) as c:
        for t in range(1, rounds + 1):
            absorbed(c, {f"x[{t}]": float(t)})
    return c


def test_version_1_files_still_open():
    tree = bl.Coordinator.load(FIXTURES / "v1-clique-tree.msgpack")
    assert tree.beliefs("x3").expectation == pytest.approx([0.2])
    assert tree.history[1].nodes["mX3"].size_ratio == pytest.approx(3.6)
    assert tree.info("mX1").location == (0.2, 0.8)

    dag = bl.Coordinator.load(FIXTURES / "v1-dag.msgpack")
    assert dag.beliefs(["a", "b"]).expectation == pytest.approx([1, 2])
    assert bl.plot_tree(dag.history).axes

    dlm = bl.Coordinator.load(FIXTURES / "v1-dlm.msgpack")
    assert [each.kind for each in dlm.history] == ["observe", "observe", "revise", "retract"]
    assert (dlm.model.components, str(dlm.series("trend", last=6).index[-1])) == (("trend",), "2021Q2")
    known = {"x[1].y": 1.0, "x[2].y": 2.5, "x[4].y": 6.0}
    dlm_oracle(level_and_slope(series=["y"], states=["level", "slope"])).condition(known).check_coordinator(
        dlm, "theta[5]"
    )


def test_version_2_files_still_open():
    c = bl.Coordinator.load(FIXTURES / "v2-dlm.msgpack")
    assert c.model.C0.diagonal().tolist() == [np.inf, 1e7]
    assert c.series("x", first=4, last=4).index.astype(str).tolist() == ["2024-12-30 00:00:00+02:00"]
    known = {"x[1].y": 1.0, "x[2].y": 2.5, "x[3].y": 6.0}
    dlm_oracle(c.model, 4).condition(known).check_coordinator(c, "theta[4]")


def test_a_version_1_file_gains_rounds_and_is_saved_over(path):
    path.write_bytes((FIXTURES / "v1-dlm.msgpack").read_bytes())
    with bl.Coordinator.load(path, checkpoint=path) as c:
        absorbed(c, {"x[5]": 7.0})
    absorbed(bl.Coordinator.load(path), {"x[6]": 8.0}).save(path)
    assert len(bl.Coordinator.load(path).history) == 6


def test_a_contradiction_that_version_1_let_through_is_left_out(caplog):
    c = bl.Coordinator.load(FIXTURES / "v1-contradiction.msgpack")
    assert (len(c.history), c.beliefs("mu").expectation.tolist()) == (2, pytest.approx([1]))
    assert "contradicts" in caplog.text


def test_a_loaded_run_has_the_history_and_carries_on(path):
    c = absorbed(bl.Coordinator(toy()), {"x1": 3})
    c.observe({"x2": 50})  # An open round is not saved.
    c.save(path)
    loaded = absorbed(bl.Coordinator.load(path), {"x2": -1})
    assert loaded.history[0].nodes == c.history[0].nodes
    assert loaded.history[1].nodes["mX3"].global_resolution == pytest.approx(0.35)
    header = next(msgpack.Unpacker(io.BytesIO(path.read_bytes())))
    assert header == {"format": "bayeslin checkpoint", "version": 4}
    assert [each.name for each in path.parent.iterdir()] == [path.name]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-27", periods=3, freq="D", tz="Europe/London", name="day"),
        pd.DatetimeIndex(["2020-01-15", "2020-02-15", "2020-03-15"]),
        pd.bdate_range("2020-01-01", periods=3),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.timedelta_range(0, periods=3, freq="h"),
        pd.Index([1990, 1992, 1994]),
    ],
)
def test_an_index_survives(index, path):
    c = bl.Coordinator(local_level(3, index=index))
    c.save(path)
    pd.testing.assert_index_equal(bl.Coordinator.load(path).series("x", last=6).index, c.series("x", last=6).index)


def test_a_checkpoint_is_about_the_size_of_the_data(path):
    data = simulate(local_level(), 5000, np.random.default_rng(0))
    absorbed(bl.Coordinator(local_level(5000)), data).save(path)
    assert path.stat().st_size < 1.05 * data.nbytes


def test_a_chain_of_100_000_cliques_is_saved_and_loaded(path):
    tree, count = bl.CliqueTree(), 100_000
    for k in range(count):
        tree.add_clique(
            f"c{k}", [f"v{k}", f"v{k + 1}"], [0, 0], [[k + 1, k + 1], [k + 1, k + 2]], [f"c{k - 1}"] * (k > 0)
        )
    c = absorbed(bl.Coordinator(tree), {"v0": 3.0})
    c.save(path)
    beliefs = absorbed(bl.Coordinator.load(path), {"v1": 5.0}).beliefs(["v0", f"v{count}"])
    assert beliefs.expectation == pytest.approx([3, 5])
    assert beliefs.variance == pytest.approx(np.diag([0, count - 1]), rel=1e-9)


def test_a_killed_caller_loses_no_absorbed_round(path):
    child = script(
        """
        import itertools, sys
        from examples import *
        c = bl.Coordinator(local_level(99), checkpoint=sys.argv[1])
        for t in itertools.count(1):
            print(absorbed(c, {f"x[{t}]": float(t)}).history[-1].number, flush=True)
        """,
        path,
    )
    for _ in range(30):
        child.stdout.readline()
    child.send_signal(signal.SIGKILL)
    reported = max([30, *map(int, child.communicate()[0].split())])
    with warnings.catch_warnings(action="ignore"), bl.Coordinator.load(path, checkpoint=path) as c:
        count = len(c.history)
        assert reported <= count <= reported + 1
        assert c.series("x", last=count).expectation.ravel().tolist() == list(range(1, count + 1))


def test_a_torn_last_record_is_dropped_with_a_warning_and_then_written_over(path):
    journal(path, 2)
    whole = path.stat().st_size
    path.unlink()
    journal(path, 3)
    content = path.read_bytes()
    for torn in content[: whole + 5], content[:-1], content[:whole] + bytes(100):
        path.write_bytes(torn)
        with pytest.warns(UserWarning, match="torn"):
            c = bl.Coordinator.load(path, checkpoint=path)
        with c:
            assert len(c.history) == 2
            absorbed(c, {"x[3]": 3.0})
        assert path.stat().st_size == len(content)
        assert len(bl.Coordinator.load(path).history) == 3


@pytest.mark.parametrize("is_saved", [False, True])
def test_zeros_or_a_cut_anywhere_in_the_last_record_cost_only_that_round(path, is_saved):
    data = np.random.default_rng(0).normal(size=2000)
    with bl.Coordinator(local_level(), checkpoint=path, watch=[]) as c:
        absorbed(absorbed(c, {"x[1]": 1.0}), {"x[2]": 2.0})
        whole = path.stat().st_size
        c.observe_series(data, 3)
        c.absorb()
    if is_saved:
        c.save(path)
    content = path.read_bytes()
    for start in [*range(whole, whole + 24), *range(4096, len(content), 4096), len(content) - 9]:
        zeroed = content[:start].ljust(len(content), b"\0")
        with_a_hole = content[:start] + bytes(512) + content[start + 512 :]
        for torn in [zeroed, with_a_hole] if is_saved else [zeroed, with_a_hole, content[: max(start, whole + 1)]]:
            path.write_bytes(torn)
            with pytest.warns(UserWarning, match="torn"):
                assert bl.Coordinator.load(path).series("x", last=2).expectation.ravel().tolist() == [1, 2]


def test_zeros_before_the_last_record_are_damage(path):
    with bl.Coordinator(local_level(), checkpoint=path, watch=[]) as c:
        absorbed(absorbed(c, np.ones(2000)), {"x[2001]": 2.0})
    content = path.read_bytes()
    path.write_bytes(content[:4096] + bytes(4096) + content[8192:])
    with pytest.raises(bl.DataError, match="damaged"):
        bl.Coordinator.load(path)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(path, mode):
    for each in bl.Coordinator(toy()), bl.Panel(np.arange(9.0) ** 2):
        path.touch()
        path.chmod(mode)
        each.save(path, overwrite=True)
        assert path.stat().st_mode & 0o777 == mode


def test_a_forked_child_leaves_the_lock_and_the_file_to_its_parent(path):
    source = """
        import os, sys
        from examples import *
        with bl.Coordinator(toy(), checkpoint=sys.argv[1]) as c:
            if not os.fork():
                with pytest.raises(bl.DataError, match="forked"):
                    absorbed(c, {"x1": 5})
                c.close()
                os._exit(0)
            assert os.wait()[1] == 0
            with pytest.raises(bl.DataError, match="in use"):
                bl.Coordinator.load(sys.argv[1], checkpoint=sys.argv[1])
            absorbed(c, {"x1": 3})
    """
    finished(script(source, path))
    assert bl.Coordinator.load(path).beliefs("x1").expectation.tolist() == [3]


def test_a_folder_that_cannot_be_synced_is_told_of_truly(path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    c = bl.Coordinator(toy())
    c.save(path)
    monkeypatch.setattr(files, "sync_folder", fail)
    with pytest.raises(bl.DataError, match="is whole and in place, but its folder could not be synced"):
        absorbed(c, {"x1": 3}).save(path)
    assert len(bl.Coordinator.load(path).history) == 1


def test_a_saved_file_that_is_cut_short_is_damaged(path):
    absorbed(bl.Coordinator(toy()), {"x1": 3}).save(path)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(bl.DataError, match="cut short"):
        bl.Coordinator.load(path)


def test_other_files_and_newer_versions_are_refused(path):
    with pytest.raises(bl.DataError, match="No such file"):
        bl.Coordinator.load(path)
    path.write_text("variable,value\n")
    with pytest.raises(bl.DataError, match="not a bayeslin checkpoint"):
        bl.Coordinator.load(path)
    path.write_bytes(msgpack.packb({"format": "bayeslin checkpoint", "version": 5}))
    with pytest.raises(bl.DataError, match="version 5, newer"):
        bl.Coordinator.load(path)


def test_huge_claims_are_refused_before_allocating(path):
    records.write(path, [{"model": msgpack.ExtType(1, msgpack.packb([10**6, 10**6]) + bytes(8))}])
    with pytest.raises(bl.DataError, match="claims the shape"):
        bl.Coordinator.load(path)
    with path.open("wb") as sparse:
        sparse.truncate(17 * 2**30)
    with pytest.raises(bl.DataError, match="past the limit"):
        bl.Coordinator.load(path)
    path.unlink()


def test_nothing_is_overwritten_by_accident(path):
    c = journal(path)
    content = path.read_bytes()
    with pytest.raises(bl.DataError, match="already exists"):
        bl.Coordinator(toy(), checkpoint=path)
    for other in bl.Coordinator(toy()), bl.Coordinator(local_level(3)):
        with pytest.raises(bl.DataError, match="overwrite=True"):
            other.save(path)
    with bl.Coordinator.load(path, checkpoint=path), pytest.raises(bl.DataError, match="in use"):
        bl.Coordinator.load(path, checkpoint=path)
    assert path.read_bytes() == content
    absorbed(bl.Coordinator.load(path), {"x[4]": 1.0}).save(path)
    c.save(path, overwrite=True)
    assert len(bl.Coordinator.load(path).history) == 3


def test_a_full_disk_loses_no_earlier_round(path):
    source = """
        import os, resource, sys
        from examples import *
        c = absorbed(bl.Coordinator(local_level(3), checkpoint=sys.argv[1]), [1.0])
        c.save(sys.argv[1] + ".copy")
        c.observe_series(np.ones(500), 2)
        c.record()
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(sys.argv[1]) + 100, limits[1]))
        with pytest.raises(bl.DataError, match="round was not absorbed"):
            c.absorb()
        assert len(bl.Coordinator.load(sys.argv[1]).history) == 1
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        c.absorb()
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        with pytest.raises(bl.DataError, match="No earlier file was changed"):
            c.save(sys.argv[1] + ".copy")
    """
    finished(script(source, path))
    assert [len(bl.Coordinator.load(each).history) for each in sorted(path.parent.iterdir())] == [2, 1]


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            c = bl.Coordinator.load(path)
        except bl.BayesLinError:
            return None, False
    return c, bool(warned)


def test_mutated_bytes_give_the_right_result_or_an_error(path):
    journal(path)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(600):
        mutant, place = bytearray(content), int(rng.integers(len(content)))
        mutant[place : place + int(rng.integers(0, 4))] = rng.bytes(int(rng.integers(0, 4)))
        path.write_bytes(mutant)
        c, warned = outcome(path)
        if c is not None:
            assert len(c.history) == 3 or (warned and len(c.history) == 2)
            assert c.series("x", last=len(c.history)).expectation.ravel().tolist() == [1, 2, 3][: len(c.history)]


@pytest.mark.parametrize("name", ["clique-tree", "dag", "dlm"])
def test_nonsense_under_valid_checksums_gives_a_result_or_an_error(name, path):
    def mutated(value):
        if isinstance(value, dict | tuple) and value and rng.random() < 0.9:
            copy = dict(value) if isinstance(value, dict) else list(value)
            key = list(copy)[rng.integers(len(copy))] if isinstance(copy, dict) else rng.integers(len(copy))
            copy[key] = mutated(copy[key])
            return copy
        choices = None, -1, 2**40, "x", 1e308, [], {}, [[1]], np.ones(3), np.full((1, 1), np.nan), b"", True
        return choices[rng.integers(len(choices))]

    rng, refused = np.random.default_rng(1), 0
    for _ in range(150):
        first, *rest = records.read(FIXTURES / f"v1-{name}.msgpack").records
        records.write(
            path, [mutated(first), *rest] if rng.random() < 0.6 else [first, *map(mutated, rest[:1]), *rest[1:]]
        )
        refused += outcome(path)[0] is None
    assert refused > 75
