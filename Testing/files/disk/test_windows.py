"""Windows' ways, acted out on any system."""

import errno
import os
from pathlib import Path

import pytest

from brainshape._core.errors import InputError
from brainshape._files.disk import windows
from brainshape._files.disk.atomic import atomic_path, staged_folder, writing


@pytest.fixture(autouse=True)
def on_windows(monkeypatch):
    monkeypatch.setattr(windows, "_WINDOWS", True)
    monkeypatch.setattr(windows, "_PAUSES_SECONDS", (0, 0, 0))


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(errno.EACCES, "Access is denied")] * 2, os.replace

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", busy)
    with atomic_path(tmp_path / "a.json") as partial:
        partial.write_text("new")
    assert ((tmp_path / "a.json").read_text(), refusals) == ("new", [])


def test_a_table_open_in_a_spreadsheet_leaves_all_results_as_they_were(tmp_path, monkeypatch):
    files, opened = [tmp_path / "labels.nii.gz", tmp_path / "volumes.csv"], Path.open
    for file in files:
        file.write_text("old")

    def held(path, mode="r", *args, **options):
        if path == files[1] and "+" in mode:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return opened(path, mode, *args, **options)

    monkeypatch.setattr(Path, "open", held)
    with pytest.raises(InputError, match=r"volumes\.csv.*Close any program"), staged_folder(tmp_path) as staging:
        for file in files:
            (staging / file.name).write_text("new")
    assert [file.read_text() for file in sorted(tmp_path.iterdir())] == ["old", "old"]


def test_a_path_past_the_limit_is_explained(tmp_path):
    with pytest.raises(InputError, match="shorter path"), writing(path := tmp_path / ("a" * 130) / ("b" * 130)):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))


def test_wildcards_are_expanded(tmp_path):
    (folder := tmp_path / "scans [new]").mkdir()
    for name in ("b.nii", "a.nii", "c.csv"):
        (folder / name).touch()
    words = windows.expand_wildcards(["add", str(folder / "*.nii"), str(folder / "*.mgz")])
    assert words == ["add", *(str(folder / name) for name in ("a.nii", "b.nii", "*.mgz"))]
