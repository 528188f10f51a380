"""What a job has to say. Verdicts, warnings and notes all derive from remarks, and no code reads their words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

NOTE, WARNING, CHECK, FAIL = LEVELS = ("note", "warning", "check", "fail")
PASS = "pass"
VERDICTS = (PASS, CHECK, FAIL)


class Remark(str):
    """One thing that a job has to say. It is its own text, so it prints and compares as a string does.

    A result's `remarks` holds them all. Its `notes` are those of the level "note", and its `warnings` the others.

    Attributes:
        code: A word for its kind, which stays the same in later releases. The text may change.
        level: "note" for a routine fact, "warning", or "check" or "fail" for a reason for that verdict.
        labels: The label values that it concerns, if it concerns only some.

    Examples:
        >>> result = brainshape.segment("collection", "cohort/target.nii.gz", k=1)
        >>> [(remark.code, remark.level) for remark in result.remarks]
        [('single_atlas', 'note')]
    """

    code: str
    level: str
    labels: tuple[int, ...]

    def __new__(cls, code: str, text: str, level: str = WARNING, labels: Iterable[int] = ()) -> Self:
        remark = super().__new__(cls, text)
        remark.code, remark.level, remark.labels = code, level, tuple(labels)
        return remark

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Remark, (self.code, self.text, self.level, self.labels)

    @property
    def text(self) -> str:
        """Its words, as a plain string."""
        return str(self)


def as_remark(message: str) -> Remark:
    """A caller may have put plain strings into an image's notes."""
    return message if isinstance(message, Remark) else Remark("given", message)


def reworded(remark: Remark, text: str) -> Remark:
    return Remark(remark.code, text, remark.level, remark.labels)


def at_level(level: str, remark: Remark) -> Remark:
    return Remark(remark.code, remark, level, remark.labels)


def at_most(level: str, remark: Remark) -> Remark:
    """The remark, lowered to this level if it is graver."""
    return at_level(min(level, remark.level, key=LEVELS.index), remark)


def verdict_of(remarks: Iterable[Remark]) -> str:
    levels = {remark.level for remark in remarks}
    return FAIL if FAIL in levels else CHECK if CHECK in levels else PASS


def remark_as_json(remark: Remark) -> dict[str, Any]:
    return {"code": remark.code, "level": remark.level, "text": remark.text, "labels": list(remark.labels)}


def remark_from_json(stored: Mapping[str, Any]) -> Remark:
    return Remark(stored["code"], stored["text"], stored["level"], stored["labels"])


def summed_up(remarks_by_id: Mapping[str, Iterable[Remark]]) -> list[Remark]:
    """One remark for each kind that any of these scans has, which names those scans and quotes the first."""
    kinds: dict[tuple[str, str], dict[str, Remark]] = {}
    for scan_id, remarks in remarks_by_id.items():
        for remark in remarks:
            kinds.setdefault((remark.code, remark.level), {}).setdefault(scan_id, remark)
    summary = []
    for (code, level), by_id in kinds.items():
        ids, texts = list(by_id), list(by_id.values())
        which = f"{len(ids)} of {len(remarks_by_id)} scans ({some_of(ids)})"
        which = f"All {len(ids)} scans" if 1 < len(ids) == len(remarks_by_id) else which
        example = "" if len(set(texts)) == 1 else f", such as {ids[0]}"
        text = f"{which}{example}: {texts[0]}"
        summary.append(Remark(code, text, level, sorted({label for remark in texts for label in remark.labels})))
    return summary


def of_skipped(why_by_id: Mapping[str, str]) -> list[Remark]:
    """A remark for each scan or person that was skipped."""
    return [Remark("scan_skipped", f"Skipped {name!r}: {why}") for name, why in why_by_id.items()]


def of_not_passed(qc_by_id: Mapping[str, str | None], plural: str) -> list[Remark]:
    """One remark that names those that failed, and one for those to check. `plural` says what they are."""
    remarks = []
    for qc, words in ((FAIL, "failed quality control"), (CHECK, "should be checked")):
        if ids := [name for name, verdict in qc_by_id.items() if verdict == qc]:
            text = f"{len(ids)} of {len(qc_by_id)} {plural} {words}: {some_of(ids)}."
            remarks.append(Remark("scans_not_passed", text, qc))
    return remarks


def some_of(names: Sequence[str], most: int = 12) -> str:
    """The names, separated by commas, or the first of them and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


REASONS = {
    "brain_cut": "partly missing from the scan",
    "brain_left_out": "partly outside the mask",
    "damage": "touched by damage",
    "excluded": "partly excluded",
    "odd_sizes": "far from its usual size",
    "drawn_once": "drawn in only one atlas",
    "not_drawn": "not drawn",
    "atlases_conflict": "numbered otherwise in some atlases",
}
"""By the code of each remark that makes its labels doubtful, the reason in a few words."""
