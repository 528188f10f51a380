import ast
import copy
import json
import pickle
import re
from pathlib import Path

import brainshape
from brainshape import Remark
from brainshape._core.remarks import summed_up
from brainshape._core.results import with_remarks

ROOT = Path(brainshape.__file__).parents[1]


def test_the_manual_lists_every_code_once():
    made = {"earlier_release"}  # the stamps of release 0.1.0 are given it as JSON
    for path in ROOT.glob("brainshape/**/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Remark":
                assert isinstance(node.args[0], ast.Constant) or path.name == "remarks.py", f"{path}:{node.lineno}"
                made |= {node.args[0].value} if isinstance(node.args[0], ast.Constant) else set()
    table = (ROOT / "docs/reference/remarks.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    assert sorted(listed) == sorted(made)


def test_a_remark_is_its_text_and_keeps_its_kind_when_copied():
    remark = Remark("odd_sizes", "Look.", "check", [4, 7])
    assert remark == remark.text == "Look." and json.dumps(remark) == '"Look."'
    for other in (copy.deepcopy(remark), pickle.loads(pickle.dumps(remark))):
        assert (other, other.code, other.level, other.labels) == ("Look.", "odd_sizes", "check", (4, 7))


def test_the_verdict_warnings_and_notes_derive_from_the_remarks():
    result, levels = brainshape.ScanOutcome("a", "a", False, {}, qc="pass"), ("note", "warning", "check", "fail")
    verdicts = [(result := with_remarks(result, [Remark("some", level, level)] * 2)).qc for level in levels]
    assert verdicts == ["pass", "pass", "check", "fail"]
    assert (result.warnings, result.notes, result.remarks) == (levels[:0:-1], ("note",), levels[::-1])


def test_remarks_are_summed_up_by_their_kind():
    cut, other = Remark("cut", "Cut by 20.", "check", [3]), Remark("cut", "Cut by 30.", "check", [1])
    note = Remark("head", "A head.", "note")
    summary = summed_up({"a": [cut, note], "b": [], "c": [other, note]})
    assert summary == ["2 of 3 scans (a, c), such as a: Cut by 20.", "2 of 3 scans (a, c): A head."]
    assert [(one.code, one.level, one.labels) for one in summary] == [("cut", "check", (1, 3)), ("head", "note", ())]
