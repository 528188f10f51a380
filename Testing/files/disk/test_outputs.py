"""Results written over earlier ones."""

import contextlib
import errno
import os
import stat

import pytest

from brainshape import BrainShapeError, InputError
from brainshape._files.disk import temporary
from brainshape._files.disk.atomic import atomic_path
from brainshape._files.disk.locks import held
from brainshape._files.disk.outputs import publish


def run(folder, job="job", optional=(), **files):
    return publish(folder, job, lambda to: [(to / name).write_text(text) for name, text in files.items()], optional)


def texts(folder, pattern="[!.]*"):
    return {path.name: path.read_text() for path in folder.glob(pattern) if path.is_file()}


def test_untouched_results_are_replaced_and_outdated_ones_go(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert run(tmp_path, a="1", b="1") == run(tmp_path, a="2") == []
    assert texts(tmp_path) == {"a": "2", "notes": "mine"} and not (tmp_path / "replaced").exists()


def test_a_subfolder_is_recorded_but_nothing_outside(tmp_path):
    def write(to):
        (to / "sub").mkdir()
        (to / "sub" / "a").write_text("1")
        (to / "sub" / "b").write_text("1")

    publish(out := tmp_path / "out", "job", write)
    (out / "sub" / "b").write_text("edited")
    (tmp_path / "mine").write_text("1")
    record = out / ".brainshape" / "job.json"
    record.write_text(record.read_text().replace("{", '{"../mine": "", "sub/../../mine": "",'))
    assert [remark.code for remark in run(out, c="1")] == ["files_kept"]
    assert texts(out, "sub/*") == {} and texts(out, "replaced/*/sub/*") == {"b": "edited"}
    assert texts(tmp_path) == {"mine": "1"}


def test_what_cannot_be_proven_untouched_is_kept(tmp_path):
    run(tmp_path, a="1", b="1")
    run(tmp_path, "another job", c="1")
    for name in ("a", "b", "d", "e"):
        (tmp_path / name).write_text("9")
    (warning,) = run(tmp_path, optional=["d"], a="2", c="2")
    assert texts(tmp_path) == {"a": "2", "c": "2", "e": "9"} and "replaced" in warning
    assert texts(tmp_path, "replaced/*/*") == {"a": "9", "b": "9", "c": "1", "d": "9"}


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()], ids=["full disk", "interrupt"])
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_an_edit_outlives_a_failure_at_any_step(call, fault, tmp_path, monkeypatch):
    real = getattr(os, call)
    for count in range(9):
        run(folder := tmp_path / str(count), a="1", b="1")
        (folder / "a").write_text("edited")
        calls = iter(range(99))

        def failing(*arguments, calls=calls, count=count):
            if next(calls) == count:
                raise fault
            real(*arguments)

        with monkeypatch.context() as patch, contextlib.suppress(BrainShapeError, KeyboardInterrupt):
            patch.setattr(os, call, failing)
            run(folder, a="2", b="2")
        run(folder, a="2", b="2")
        assert [path.read_text() for path in folder.glob("replaced/*/*")] == ["edited"]


def by_path(path):
    with atomic_path(path) as partial:
        partial.write_text("new")


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
@pytest.mark.parametrize("write", [by_path, lambda path: run(path.parent, a="new", b="new")])
def test_a_file_keeps_its_mode_and_its_link_and_its_folder_is_synced(write, tmp_path, monkeypatch):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "out" / "a").parent.mkdir()
    link.symlink_to("../real")
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    write(link)
    assert link.is_symlink() and real.read_text() == "new" and stat.S_IMODE(real.stat().st_mode) == 0o640
    assert tmp_path.stat().st_ino in synced and sorted(os.listdir(tmp_path)) == ["out", "real"]
    real.chmod(0o444)
    with pytest.raises(InputError, match="link to a read-only"):
        write(link)


@pytest.mark.skipif(os.name != "posix", reason="elsewhere leftovers are swept by age")
def test_a_process_id_that_is_not_here_proves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: 99_999_999)
    ours = tmp_path / temporary.temporary_name()
    with monkeypatch.context() as container:
        container.setattr(temporary, "_process_table", lambda: "0" * 8)
        theirs = tmp_path / temporary.temporary_name()
    ours.touch(), theirs.touch()
    with held(ours):
        assert temporary.leftovers(tmp_path) == []
    assert temporary.leftovers(tmp_path) == [ours]
    os.utime(theirs, (0, 0))
    assert len(temporary.leftovers(tmp_path)) == 2
