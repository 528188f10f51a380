"""How a result was made. This record alone decides whether a result is stale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._collection.store import Store
from ..._core.version import VERSION
from ..._methods import registration
from ..._methods.fusion import fusion
from ..._methods.fusion.correction import Network
from ..._methods.head.outline import STRIPPING
from ..._methods.preparation.work_grid import PREPARATION
from ..derived.names import digest, source_keys
from ..inputs.options import LabellingOptions

FINISHING = 4
"""Raise it with any change to what `choose`, `finish` or the checks of quality give."""
REVISION = f"{PREPARATION}.{STRIPPING}.{registration.REVISION}.{fusion.REVISION}.{FINISHING}"
"""The revision of the whole method. Testing/workflows/pipeline/test_revision.py holds the outputs to it."""

_STORED = ("release", "collection", "names", "revision", "atlases", "correction", "index", "options", "image", "inputs")
_REGISTRATIONS = {"fast": "by a symmetric deformation", "affine": "affinely", "hammer": "by HAMMER"}
_FUSIONS = {
    "patch": "a vote that weighs each by its local likeness (after Cardoso et al.)",
    "gif": "Geodesic Information Flows (Cardoso et al.)",
    "majority": "a majority vote",
}
_HEADINGS = {"k": "Most atlases (k)", "propagated": "Propagated scans vote"}


@dataclass(frozen=True)
class Provenance:
    """Two results with equal provenance are the same. A release's number or a folder's name makes no difference.

    Attributes:
        release: Of BrainShape.
        collection: The name of the collection's folder.
        names: The information that was carried.
        revision: Of the method.
        atlases: A digest of the sources of that information, and of the label names.
        correction: A digest of the learned correction, or empty if there was none.
        index: The name of the search index, which chose the atlases.
        options: Those that differ from their defaults, so that a new option outdates nothing.
        image: The key of the scan's image. It is empty in a job's own provenance, as `inputs` is.
        inputs: A digest of all else that this scan's result depends on, such as its masks.
    """

    release: str = field(compare=False)
    collection: str = field(compare=False)
    names: Sequence[str] = field(compare=False)
    revision: str
    atlases: str
    correction: str
    index: str
    options: Mapping[str, Any]
    image: str = ""
    inputs: str = ""

    @property
    def method(self) -> str:
        """A name that two scans' results share if they were made in the same way."""
        return digest(self.revision, self.atlases, self.correction, self.index, self.options)

    def settings(self) -> dict[str, object]:
        """The rows of a report's table of settings."""
        options = vars(LabellingOptions()) | dict(self.options)
        used = {name: value for name, value in options.items() if value is not None and value is not False}
        return {
            "Collection": self.collection,
            **{_HEADINGS.get(name, name.capitalize()): "yes" if v is True else v for name, v in used.items()},
            "Learned correction": "yes" if self.correction else "no",
            "Atlases and index": f"{self.atlases[:8]}, {self.index[:8]}",
            "BrainShape": f"{self.release}, method {self.revision}",
        }

    def in_words(self, atlases: int = 0) -> str:
        """Sentences for a paper's methods. `atlases` is how many voted, if that is known."""
        options = vars(LabellingOptions()) | dict(self.options)
        return (
            f"Each scan was labelled from {atlases or 'up to ' + str(options['k'])} atlases of the collection "
            f"“{self.collection}”, which were chosen for their likeness in shape (Zhu et al.). They were registered to "
            f"it {_REGISTRATIONS[options['registration']]}, at the {options['quality']} quality, and their labels were "
            f"fused by {_FUSIONS[options['fusion']]}."
        )

    def as_json(self) -> dict[str, Any]:
        return dict(zip(_STORED, vars(self).values(), strict=True))


def provenance_from_json(stored: Mapping[str, Any]) -> Provenance:
    return Provenance(*(stored[key] for key in _STORED))


def provenance_of(store: Store, options: LabellingOptions, network: Network | None, names: Sequence[str]) -> Provenance:
    catalogue = store.catalogue
    scans = catalogue.scans.values()
    sources = {name: sorted(digest(source_keys(r, name)) for r in scans if name in r.information) for name in names}
    label_names = {value: [label.name, label.color] for value, label in catalogue.label_names.items()}
    return Provenance(
        release=VERSION,
        collection=store.folder.resolve().name,
        names=list(names),
        revision=REVISION,
        atlases=digest(sources, label_names),
        correction=digest(network.weights[-1].tolist()) if network else "",
        index=catalogue.index.name if catalogue.index else "",
        options=options.chosen(),
    )
