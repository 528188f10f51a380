"""What every panel says, and how it is laid out."""

import ast
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import slicer
from host.driving import choose, unfold
from host.pythonqt import unwrap
from PySide6.QtCore import QPoint

import brainshape
from brainshape._slicer.panels.manual import show_manual
from brainshape._slicer.panels.wording import in_panel_words
from brainshape._workflows.inputs import choices

CATEGORIES = {
    "AttributeMatch": "Registration",
    "BrainShapeSearch": "Shape Analysis",
    "GeodesicFlow": "Segmentation",
    "GISWarp": "Shape Analysis",
}
INSTALLED = Path(brainshape.__file__).parents[1]
SOURCES = [*INSTALLED.glob("*.py"), *(INSTALLED / "brainshape" / "_slicer").rglob("*.py")]
UNWANTED = re.compile(
    r"\b(steps|exclude|exact|ball|legal|\w+_mm3|untick|tick|3-D)\b|abell|olour|eighbour|entre\b|icence|metre|\bgrey",
    re.IGNORECASE,
)


def is_translation(node):
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("_", "translate")


def test_the_words_are_plain_and_spelled_as_slicers():
    forms = map(ElementTree.parse, INSTALLED.glob("Resources/UI/*.ui"))
    texts = [one.text or "" for form in forms for one in form.iterfind(".//*[@name]/string")]
    calls = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))) if is_translation(node)]
    texts += [call.args[-1].value for call in calls]
    assert len(texts) > 500
    assert [text for text in texts if UNWANTED.search(text)] == []


def test_every_sentence_can_be_translated():
    found = []
    for path in (one for one in SOURCES if one.name != "terminology.py"):  # a standard's words stay as they are
        tree = ast.parse(path.read_text("utf-8"))
        exempt = [
            node for node in ast.walk(tree) if is_translation(node) or str(getattr(node, "name", "")).endswith("Test")
        ]
        exempt += [
            node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ]
        exempt += [
            node for node in ast.walk(tree) if isinstance(node, ast.Assign) and "manualHeading" in ast.unparse(node)
        ]
        for node in set(ast.walk(tree)) - {inner for outer in exempt for inner in ast.walk(outer)}:
            if isinstance(node, ast.Constant) and re.fullmatch(
                r"([A-Z]|it )[\w ,']+ [\w']+ [\w ,']+\.?", str(node.value)
            ):
                found.append((path.name, node.value))
            names_underscore = "_" in (
                getattr(node, "arg", None),
                isinstance(getattr(node, "ctx", 0), ast.Store) and getattr(node, "id", 0),
            )
            if names_underscore and any(map(is_translation, ast.walk(tree))):
                found.append((path.name, f"line {node.lineno} hides the function _"))
    assert found == []


def test_the_librarys_messages_name_controls_and_leave_names_alone():
    said = "Labelling unlabelled scans. Give a mask with --mask. Its neighbours' /data/labelled 'grey' labelled.nii"
    shown = "Labeling unlabeled scans. Give a mask under Advanced. Its neighbours' /data/labelled 'grey' labelled.nii"
    assert in_panel_words(said) == shown


@pytest.mark.parametrize("name", CATEGORIES)
def test_each_task_fits_a_laptop_and_says_what_it_lacks(name, host):
    module, panel = getattr(slicer.modules, name.lower()), host.open(name)
    assert {"BrainShape", CATEGORIES[name]} <= set(module.categories)
    assert module.title.split()[0] in ("Label", "Register", "Find", "Warp")
    widgets, applies = vars(panel.ui), 0
    for task in panel.settings["Task"].keys:
        choose(panel, "Task", task)
        form = host.lay_out(name)
        for button in (
            one for key, one in widgets.items() if key.endswith("Button") and one.visible and one.text == "Apply"
        ):
            reason, applies = widgets[button.name.replace("Button", "Reason")], applies + 1
            assert not button.enabled and reason.visible and reason.text
            assert unwrap(reason).mapTo(form, QPoint(0, reason.height)).y() < 500  # which leaves room for progress
        unfold(panel)
        assert host.lay_out(name).minimumSizeHint().width() <= 400
        panel.ui.advancedSection.collapsed = True
    assert applies >= 2
    window = unwrap(show_manual(panel.manualHeading))
    block = window.textCursor().block()
    assert (block.text(), block.blockFormat().headingLevel()) == (panel.manualHeading, 2)
    window.close()


def test_the_combo_boxes_offer_every_method(host):
    for name, offered in {
        "GeodesicFlow": {"Fusion": choices.FUSIONS, "Quality": choices.QUALITIES, "Contrast": choices.CONTRASTS}
        | {"Registration": choices.REGISTRATIONS, "InformationKind": choices.INFORMATION_KINDS},
        "AttributeMatch": {
            "Registration": choices.PAIR_METHODS,
            "Matching": choices.MATCHES,
            "Attributes": choices.ATTRIBUTES,
        },
        "GISWarp": {"Kernel": ("default", *choices.KERNELS), "Align": choices.ALIGNMENTS},
    }.items():
        assert {setting: tuple(host.open(name).settings[setting].keys) for setting in offered} == offered
