import errno
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import brainshape
from brainshape._core.errors import BrainShapeError, InputError
from brainshape._files.disk.atomic import atomic_path, check_output_file, check_output_folder, staged_folder
from brainshape._files.disk.locks import is_held


def contents(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_file_is_replaced_only_on_success(tmp_path):
    (path := tmp_path / "a.nii.gz").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and contents(tmp_path) == ["a.nii.gz"]
    with atomic_path(path) as partial:
        assert partial.name.endswith(".nii.gz")
        partial.write_text("new")
    assert path.read_text() == "new" and contents(tmp_path) == ["a.nii.gz"]


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "no room"), (errno.EACCES, "cannot be written")])
def test_write_errors_name_the_final_file(tmp_path, code, cause):
    with (
        pytest.raises(BrainShapeError, match=cause) as caught,
        staged_folder(tmp_path / "new" / "out") as staging,
        atomic_path(staging / "a.csv"),
    ):
        raise OSError(code, os.strerror(code))
    assert str(caught.value).startswith(f"{tmp_path / 'new' / 'out' / 'a.csv'}: ")
    assert not contents(tmp_path)


def test_checks_leave_nothing(tmp_path):
    check_output_file(tmp_path / "a" / "b" / "c.csv")
    check_output_folder(tmp_path / "a" / "b")
    assert not contents(tmp_path)
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="it is a file"):
            check_output_folder(path)
    with pytest.raises(InputError, match="it is a folder"):
        check_output_file(tmp_path)


def test_staging_keeps_other_files_and_live_stagings(tmp_path):
    (tmp_path / "mine").touch()
    with staged_folder(tmp_path) as staging:
        (staging / "sub").mkdir()
        (staging / "sub" / "a").touch()
        with staged_folder(tmp_path) as other:
            (other / "b").touch()
        assert not (tmp_path / "sub").exists()
    assert contents(tmp_path) == ["b", "mine", "sub", "sub/a"]


def test_nothing_moves_if_one_file_cannot(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="folder"), staged_folder(tmp_path) as staging:
        (staging / "a").touch()
        (staging / "b").touch()
    assert contents(tmp_path) == ["b"]


@pytest.mark.skipif(os.name != "posix", reason="elsewhere leftovers are swept by age")
def test_leftovers_of_a_dead_process_are_swept(tmp_path):
    script = (
        "import os, sys\nfrom brainshape._files.disk.atomic import staged_folder\n"
        "with staged_folder(sys.argv[1]) as staging:\n    (staging / 'a').touch()\n    os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, cwd=Path(brainshape.__file__).parents[1])
    assert contents(tmp_path)
    with staged_folder(tmp_path):
        pass
    assert not contents(tmp_path)


def test_a_check_makes_no_folder_that_another_job_could_be_using(tmp_path, monkeypatch):
    made, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, *rest: made.append(Path(path)) or mkdir(path, *rest))
    check_output_folder(tmp_path / "shared" / "mine")
    check_output_file(tmp_path / "shared" / "mine.csv")
    assert made and tmp_path / "shared" not in made


@pytest.mark.parametrize("failing", range(7))
def test_old_and_new_files_never_lie_side_by_side(tmp_path, monkeypatch, failing):
    seen, replace = [], os.replace

    def watched(source, target):
        seen.append({file.read_text() for file in tmp_path.glob("?")})
        if len(seen) == failing:
            raise PermissionError
        replace(source, target)

    for name in "abc":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", watched)
    with suppress(InputError), staged_folder(tmp_path) as staging:
        for name in "abc":
            (staging / name).write_text("new")
    assert {"old", "new"} not in seen
    assert [(tmp_path / name).read_text() for name in "abc"] == ["old" if failing else "new"] * 3


def test_a_file_that_is_being_written_is_not_itself_locked(tmp_path):
    """On an SMB share a lock would stop the writer, which opens the file again."""
    with atomic_path(tmp_path / "a.txt") as partial:
        assert not is_held(partial) and any(map(is_held, tmp_path.iterdir()))
        partial.write_text("a")
    assert [path.name for path in tmp_path.iterdir()] == ["a.txt"]
