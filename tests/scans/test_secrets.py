"""No secret of a URI reaches a file or a message. Nothing here opens an address."""

from functools import partial

import pytest

import bayeslin as bl
from bayeslin.scans.stores import naming, shown, without_secrets
from examples import absorbed, level_and_slope
from scanned import written

SECRET = "hushhush"


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("s3://key:hush%2Fhush@bucket/a?region=x&scheme=http", "s3://bucket/a?region=x&scheme=http"),
        ("s3://token@bucket/a#hush", "s3://bucket/a"),
        ("s3://bucket/a@b?endpoint_override=me:hush@host", "s3://bucket/a@b"),
        ("gs://anonymous@bucket/a", "gs://anonymous@bucket/a"),
        (
            "abfss://box@account.example/a?sv=1&sig=hush&enable_tls=true",
            "abfss://box@account.example/a?enable_tls=true",
        ),
        ("abfs://box:hush@account.example/a", "abfs://box@account.example/a"),
        ("hdfs://host:8020/user/a@b.example/x", "hdfs://host:8020/user/a@b.example/x"),
        ("file:///a:b/c@d", "file:///a:b/c@d"),
        ("/a://b:c@d?e", "/a://b:c@d?e"),
    ],
)
def test_only_what_is_harmless_is_kept(given, kept):
    assert without_secrets(given) == kept
    assert "hush" not in shown(given)


@pytest.mark.parametrize("secret", ["hush/hush", "hush@hush", "hush?hush", "hush#hush", "hush@hush/hush", "12/hush"])
def test_a_secret_that_is_not_encoded_is_refused_unseen(secret):
    with pytest.raises(bl.DataError, match=r"write @ as %40.*%2F") as refusal:
        bl.scan(f"nowhere://key:{secret}@bucket/a")
    assert "hush" not in str(refusal.value)


def test_a_store_s_own_message_loses_its_secrets():
    with pytest.raises(bl.DataError, match=r"GET /a\?sig=\*\*\* as \*\*\*") as refusal:  # noqa: SIM117
        with naming("nowhere://key:hush%2Fhush@bucket/a?sig=hush%3Dhush", "read"):
            raise OSError("GET /a?sig=hush%3Dhush as hush/hush")
    assert "hush" not in str(refusal.value)


def test_a_query_s_secret_is_in_no_file_and_no_message(cli, tmp_path):
    uri = f"{written(tmp_path / 'in', range(30)).as_uri()}?sig={SECRET}"
    with bl.Coordinator(level_and_slope(), checkpoint=tmp_path / "run") as c:
        bl.write_report(absorbed(c, bl.scan(uri)), tmp_path / "report.html")
    bl.Panel(bl.scan(uri)).save(tmp_path / "panel")
    (tmp_path / "model.toml").write_text('[model]\nkind = "dlm"\nV = 1\n[[model.components]]\nkind = "trend"\n')
    said = repr(bl.scan(uri)) + cli("forecast", uri, "--backtest", 0)
    said += cli("check", "model.toml", "--data", uri) + cli("run", "model.toml", "--data", uri, "--rounds", 0)
    cli("example", "gauges")
    said += cli("check", "gauges.toml", "--data", uri, status=2)
    assert SECRET not in said
    for path in tmp_path.rglob("*"):
        assert SECRET not in path.name
        assert path.is_dir() or SECRET.encode() not in path.read_bytes()
    assert len(bl.Panel.load(tmp_path / "panel").fits) == len(bl.Coordinator.load(tmp_path / "run").history) == 1


def test_a_uri_is_not_taken_for_a_path(cli, tmp_path):
    uri = f"nowhere://key:{SECRET}@bucket/a"
    c, p = bl.Coordinator(level_and_slope()), bl.Panel([1.0, 2, 3])
    for use in (
        c.save,
        partial(bl.write_report, c),
        p.save,
        bl.Panel.load,
        bl.Coordinator.load,
        bl.read_table,
        bl.Snapshots,
    ):
        with pytest.raises(bl.DataError, match="not a nowhere:// URI"):
            use(uri)
    for arguments in ("forecast", "a.csv", "--out", uri), ("check", uri):
        assert SECRET not in cli(*arguments, status=2)
    assert not list(tmp_path.iterdir())
