"""A folder of Parquet results may be anywhere, and has one writer at a time."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest

import bayeslin as bl
from bayeslin.scans.folders import Folder


def fill(folder, *values, overwrite=True, meanwhile=lambda: None):
    def write():
        draft = target.attempt()
        parts = [draft.write(k, {"y": [value]}) for k, value in enumerate(values)]
        meanwhile()
        return parts

    (target := Folder(folder, overwrite, [])).filled(write)


def held(folder):
    assert Path(folder, "_SUCCESS").exists()
    return pd.read_parquet(sorted(Path(folder).glob("part-*")))["y"].tolist()


def test_of_two_writers_one_wins_and_the_other_is_told(tmp_path):
    def second():
        with pytest.raises(bl.DataError, match="in use by another run"):
            fill(tmp_path / "out", 2)

    late = Folder(tmp_path / "out", False, [])
    fill(tmp_path / "out", 1, meanwhile=second)
    with pytest.raises(bl.DataError, match="Another run has written"):
        late.filled(lambda: [late.attempt().write(0, {"y": [3]})])
    assert (held(tmp_path / "out"), os.listdir(tmp_path)) == ([1], ["out"])


@pytest.mark.parametrize("kind", ["working", "mounted", "bound", ".DS_Store", "Thumbs.db"])
def test_a_folder_that_must_stay_is_filled_in_place(kind, tmp_path, monkeypatch):
    def rename(source, target, rename=os.rename):
        """Nothing can rename a mount point, or rename a file across it."""
        if Path(source) == out or Path(source).is_relative_to(out) != Path(target).is_relative_to(out):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        rename(source, target)

    (out := tmp_path / "out").mkdir()
    others = []
    if kind == "working":
        monkeypatch.chdir(out)
    elif kind in ("mounted", "bound"):
        monkeypatch.setattr(os, "rename", rename)
        monkeypatch.setattr(os.path, "ismount", lambda path: kind == "mounted")
    else:
        (out / kind).touch()
        others = [kind]
    identity = out.stat().st_ino
    fill(out, 1, 2, overwrite=False)
    fill("." if kind == "working" else out, 3)
    assert (held(out), out.stat().st_ino, os.listdir(tmp_path)) == ([3], identity, ["out"])
    assert set(os.listdir(out)) == {"_SUCCESS", "part-000000000000.parquet", *others}


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    for name in ".out.earlier-0a0a0a0a", ".out.unfinished-0a0a0a0a", ".out.earlier-notes":
        (tmp_path / name).mkdir()
        (tmp_path / name / "part-000000000000.parquet").touch()
    fill(tmp_path / "out", 1)
    assert sorted(os.listdir(tmp_path)) == [".out.earlier-notes", "out"]
