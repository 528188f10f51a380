"""What a release offered must go on working. Each file in released/ is what interface.py printed for that commit."""

import json
from pathlib import Path

import pytest
from api.interface import interface

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def then(request):
    return json.loads(request.param.read_bytes())


@pytest.fixture(scope="module")
def now():
    return interface()


def test_there_is_a_record():
    assert {"e79c6b8", "06f1517"} <= {path.stem for path in RELEASES}


def test_calls(then, now):
    for name, old in then["calls"].items():
        new = now["calls"][name]
        positional = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert all(p in new for p in old), name
        assert all(default is not None for *_, default in (p for p in new if p not in old)), name


def test_attributes(then, now):
    for name, old in then["attributes"].items():
        assert set(old) <= set(now["attributes"][name]), name


def test_flags(then, now):
    for command, old in then["flags"].items():
        new = now["flags"][command]
        for flag, (count, required, default, choices) in old.items():
            new_count, new_required, new_default, new_choices = new[flag]
            assert (count, new_count) in ((count, count), (None, "+")), (command, flag)
            assert new_required <= required and new_default == default, (command, flag)
            assert set(choices) <= set(new_choices), (command, flag)
        assert not any(new[flag][1] for flag in new.keys() - old.keys()), command
