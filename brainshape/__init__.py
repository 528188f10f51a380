"""Search, register and label brain MRIs from a few labelled scans. docs/python.md is the guide.

The names below are the whole public interface. Every job takes `threads` (default: all cores) and `progress`, a
callback of (fraction, step) that may raise `Cancelled`. Bad input raises `InputError`.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._core.errors import BrainShapeError, Cancelled, InputError
from ._core.version import VERSION as __version__

# Loaded on first use, so that importing the package, as Slicer does at start-up, loads no numba.
_HOMES = {
    "_core.grid": ("Grid",),
    "_core.image": ("Image", "Label", "LabelMap"),
    "_core.landmarks": ("Landmarks",),
    "_core.transform": ("Transform",),
    "_files.images.formats": ("read_image", "read_labels"),
    "_files.points.landmarks": ("read_landmarks",),
    "_files.transforms.formats": ("read_transform",),
    "_workflows.registration.apply": ("apply", "write"),
    "_workflows.registration.average": ("average",),
    "_workflows.collection.check": ("check",),
    "_workflows.search.map_cohort": ("map_cohort",),
    "_workflows.collection.add": ("add",),
    "_workflows.collection.list_scans": ("list_scans",),
    "_workflows.collection.reindex": ("reindex",),
    "_workflows.collection.remove": ("remove",),
    "_workflows.labelling.demo": ("demo",),
    "_workflows.collection.download": ("download",),
    "_workflows.evaluation.deformations": ("evaluate_deformations",),
    "_workflows.evaluation.labels": ("evaluate_labels",),
    "_workflows.evaluation.landmarks": ("evaluate_landmarks",),
    "_workflows.evaluation.search": ("evaluate_search",),
    "_workflows.collection.export": ("export",),
    "_workflows.landmarks.learn_model": ("learn_landmarks",),
    "_workflows.landmarks.match": ("match",),
    "_workflows.landmarks.similarity": ("similarity_map",),
    "_workflows.registration.register": ("register",),
    "_workflows.registration.scales": ("learn_scales",),
    "_workflows.search.search": ("search",),
    "_workflows.labelling.segment": ("segment",),
    "_workflows.studies.shapes": ("shapes",),
    "_workflows.labelling.learn_fusion": ("learn_fusion",),
    "_workflows.labelling.propagate": ("propagate",),
    "_workflows.warps.warp": ("warp",),
    "_workflows.warps.knots": ("knots",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["BrainShapeError", "Cancelled", "InputError", "__version__", *_HOME_OF]

if TYPE_CHECKING:
    from ._core.grid import Grid as Grid
    from ._core.image import Image as Image
    from ._core.image import Label as Label
    from ._core.image import LabelMap as LabelMap
    from ._core.landmarks import Landmarks as Landmarks
    from ._core.transform import Transform as Transform
    from ._files.images.formats import read_image as read_image
    from ._files.images.formats import read_labels as read_labels
    from ._files.points.landmarks import read_landmarks as read_landmarks
    from ._files.transforms.formats import read_transform as read_transform
    from ._workflows.collection.add import add as add
    from ._workflows.collection.check import check as check
    from ._workflows.collection.download import download as download
    from ._workflows.collection.export import export as export
    from ._workflows.collection.list_scans import list_scans as list_scans
    from ._workflows.collection.reindex import reindex as reindex
    from ._workflows.collection.remove import remove as remove
    from ._workflows.evaluation.deformations import evaluate_deformations as evaluate_deformations
    from ._workflows.evaluation.labels import evaluate_labels as evaluate_labels
    from ._workflows.evaluation.landmarks import evaluate_landmarks as evaluate_landmarks
    from ._workflows.evaluation.search import evaluate_search as evaluate_search
    from ._workflows.labelling.demo import demo as demo
    from ._workflows.labelling.learn_fusion import learn_fusion as learn_fusion
    from ._workflows.labelling.propagate import propagate as propagate
    from ._workflows.labelling.segment import segment as segment
    from ._workflows.landmarks.learn_model import learn_landmarks as learn_landmarks
    from ._workflows.landmarks.match import match as match
    from ._workflows.landmarks.similarity import similarity_map as similarity_map
    from ._workflows.registration.apply import apply as apply
    from ._workflows.registration.apply import write as write
    from ._workflows.registration.average import average as average
    from ._workflows.registration.register import register as register
    from ._workflows.registration.scales import learn_scales as learn_scales
    from ._workflows.search.map_cohort import map_cohort as map_cohort
    from ._workflows.search.search import search as search
    from ._workflows.studies.shapes import shapes as shapes
    from ._workflows.warps.knots import knots as knots
    from ._workflows.warps.warp import warp as warp


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
