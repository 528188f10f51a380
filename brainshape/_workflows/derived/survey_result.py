"""What a survey of the atlases has found, and its warnings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from ..._collection.catalogue import Record
from ..._core.image import Label
from ..._core.remarks import WARNING, Remark, remark_as_json, remark_from_json, some_of
from ..._methods.atlases.sketches import Findings, Sketch, sides
from ..._methods.fusion.labels import left_to_right, twins_of
from .sides import turned_remark


@dataclass(frozen=True)
class Survey:
    """By the id of each source of some labels, what was found of it.

    Attributes:
        drawn: The values that it votes for.
        findings: How it differs from the others, if it does.
        slips: Warnings of exchanged labels or sides.
        gaps: Warnings of labels that it has not drawn.
    """

    drawn: Mapping[str, frozenset[int]] = field(default_factory=dict)
    findings: Mapping[str, Findings] = field(default_factory=dict)
    slips: Mapping[str, Remark] = field(default_factory=dict)
    gaps: Mapping[str, Remark] = field(default_factory=dict)

    def of(self, record: Record) -> Findings:
        return self.findings.get(record.id, Findings())

    @property
    def remarks(self) -> list[Remark]:
        return [*self.slips.values(), *self.gaps.values()]


def survey_as_json(found: Survey) -> list[Any]:
    drawn = {key: sorted(values) for key, values in found.drawn.items()}
    findings = {key: [[*one.exchanged.items()], one.outvoted, one.undrawn] for key, one in found.findings.items()}
    return [drawn, findings, *({key: remark_as_json(own[key]) for key in own} for own in (found.slips, found.gaps))]


def survey_from_json(stored: Sequence[Any]) -> Survey:
    drawn, findings, *remarks = stored
    shared = cache(frozenset[int])  # equal sets are sent to a cluster once
    return Survey(
        {key: shared(tuple(values)) for key, values in drawn.items()},
        {key: Findings(dict(moves), outvoted, tuple(undrawn)) for key, (moves, outvoted, undrawn) in findings.items()},
        *({key: remark_from_json(one) for key, one in own.items()} for own in remarks),
    )


def with_names(
    sketches: Mapping[str, Sketch],
    found: Mapping[str, Findings],
    names: Mapping[int, Label],
    turned: set[str],
    covered: set[str],
) -> Survey:
    """Add what the labels' names tell of left and right, and put it all into words.

    The `covered` atlases have a coverage mask, so may well have other labels than the rest.
    """
    twins, twin_of = left_to_right(names), twins_of(names)
    drawn, findings, slips = {}, dict[str, Findings](), {}
    shared = cache(frozenset[int])  # equal sets are sent to a cluster once
    for key, own in found.items():
        values, on_left = sketches[key].values.tolist(), {} if key in turned else sides(sketches[key], twins)
        crossed = sorted(value for left in on_left if not on_left[left] for value in (left, twins[left]))
        # Sides that are right by their names are the others' slip, however many those are.
        right = {value for left in on_left if on_left[left] for value in (left, twins[left])}
        moves = {ours: to for ours, to in own.exchanged.items() if not (ours in right and twin_of[ours] == to)}
        mirrored = len(crossed) > max(len(right), 2) if twins else 2 * len(moves) > len(values) > 2 and _swaps(moves)
        if mirrored and moves:  # small labels are too uncertain to have shown it each by itself
            moves = {value: twin_of[value] for value in values if value in twin_of and value not in right} | moves
        own = replace(own, exchanged=moves, outvoted=own.outvoted and bool(moves))
        drawn[key] = shared(tuple(map(own.value_of, values)))
        findings |= {key: own} if own != Findings() else {}
        if key in turned:
            slips[key] = turned_remark(f"Atlas {key!r}", WARNING)
        elif moves or crossed:
            slips[key] = _slip(key, own, crossed, mirrored, names)
    gaps = dict(_gaps({key: own for key, own in drawn.items() if key not in covered}, findings, names))
    if any(remark.code == "no_common_labels" for remark in gaps.values()):  # that is the one thing to say
        slips = {
            key: one for key, one in slips.items() if findings.get(key, Findings()).outvoted or not findings.get(key)
        }
    return Survey(drawn, findings, slips, gaps)


def _swaps(moves: Mapping[int, int]) -> bool:
    return all(moves.get(theirs) == ours for ours, theirs in moves.items())


def _slip(key: str, own: Findings, crossed: Sequence[int], mirrored: bool, names: Mapping[int, Label]) -> Remark:
    """A warning of an atlas's exchanged labels. Those that are `crossed` lie on the wrong side for their names."""
    values = sorted({*own.exchanged, *own.exchanged.values(), *crossed})
    outcome = " Until then, it votes as the others number them." if own.outvoted else ""
    if mirrored:
        text = (
            f"Atlas {key!r} seems to be mirrored, or to have its sides exchanged, in labels {named(values, {}, 12)}. "
            f"Check its header's orientation and its labels, and add it again.{outcome}"
        )
        return Remark("mirrored_atlas", text, WARNING, values)
    if not own.exchanged:
        slip = f"left and right exchanged in {named(values, names)}"
    elif _swaps(own.exchanged):
        slip = f"{named(values, names)} exchanged: each lies where the other atlases have another of them"
    else:
        moves = [f"{ours} where they have {named([theirs], names)}" for ours, theirs in own.exchanged.items()]
        slip = f"other numbers than the other atlases: {some_of(moves, 6)}"
    text = f"Atlas {key!r} seems to have {slip}. Correct its labels, and add it again.{outcome}"
    return Remark("labels_exchanged", text, WARNING, values)


def _gaps(
    drawn: Mapping[str, frozenset[int]], findings: Mapping[str, Findings], names: Mapping[int, Label]
) -> Iterator[tuple[str, Remark]]:
    """A warning for each atlas that has labels undrawn, or none in common with the others."""
    counts = {value: sum(value in one for one in drawn.values()) for value in frozenset().union(*drawn.values())}
    apart = [key for key, own in drawn.items() if len(drawn) > 1 and all(counts[value] == 1 for value in own)]
    # If no two agree, the first stands for the collection.
    for key in apart[1:] if len(apart) == len(drawn) else apart:
        has = named(sorted(drawn[key]), names) or "none on its anatomy"
        text = (
            f"Atlas {key!r} has no label in common with the other atlases: it has {has}. "
            "If it follows another protocol, give it their values, or a collection of its own."
        )
        yield key, Remark("no_common_labels", text, WARNING, sorted(drawn[key]))
    theirs = frozenset().union(*(drawn[key] for key in apart))
    for key, own in findings.items():
        if key not in apart and (values := [value for value in own.undrawn if value not in theirs]):
            text = (
                f"Atlas {key!r} lacks {named(values, names)}, and has no label in that place. That is taken as not "
                "drawn yet, so the other atlases decide there."
            )
            yield key, Remark("labels_undrawn", text, WARNING, values)


def named(values: Iterable[int], names: Mapping[int, Label], most: int = 8) -> str:
    """Some labels for a message, each by its value and any name."""
    return some_of([f"{value} ({names[value].name})" if value in names else str(value) for value in values], most)
