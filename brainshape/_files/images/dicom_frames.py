"""The frames of an enhanced DICOM file, each with its own place and scale. GDCM heeds only the first's."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import InputError, on_failure
from ..._core.grid import Grid, affine_matrix
from ..library_warnings import ignoring_warnings_of
from .shared import damaged


class Frame(NamedTuple):
    grid: Grid
    slope: float
    intercept: float
    has_spacing: bool


def read_frames(path: Path) -> list[Frame]:
    """Read the place and scale of each frame. The list is empty if the file does not place them one by one."""
    import pydicom

    with ignoring_warnings_of("pydicom"):  # of values that break the standard's rules for text
        try:
            file = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            return [frame_of(file, n) for n in range(len(file.get("PerFrameFunctionalGroupsSequence", [])))]
        except LookupError:
            return []
        except Exception as error:  # pydicom lets out whatever a damaged element causes
            raise damaged(path, "the places of its frames cannot be read") from error


def rescaled_frames(path: Path, frames: list[Frame]) -> np.ndarray:
    import pydicom

    cause = "its frames have scales of their own, and are damaged or compressed in a way that is not read"
    with ignoring_warnings_of("pydicom"), on_failure(InputError(path, cause, "Convert it with dcm2niix")):
        stored = pydicom.dcmread(path, force=True).pixel_array.reshape(len(frames), *frames[0].grid.shape[1:])
    slopes, intercepts = np.array([frame[1:3] for frame in frames], np.float32).T[:, :, None, None]
    return stored * slopes + intercepts


def frame_of(file: Any, number: int) -> Frame:
    """Read one frame's grid and scale from the first of its functional groups that has each, or else from the file."""
    own = file.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1]
    groups = [*own, *file.get("SharedFunctionalGroupsSequence", [])]

    def value(sequence: str, name: str, default: object = None) -> Any:
        holders = [*(group.get(sequence)[0] for group in groups if group.get(sequence)), file]
        if (found := next((one.get(name) for one in holders if one.get(name) is not None), default)) is None:
            raise LookupError(name)
        return np.array(found, float)

    across, down = value("PlaneOrientationSequence", "ImageOrientationPatient").reshape(2, 3)
    spacing_mm = value("PixelMeasuresSequence", "PixelSpacing", (0, 0))
    between_rows, between_columns = spacing_mm if spacing_mm.any() else (1, 1)
    axes = np.column_stack([across * between_columns, down * between_rows, np.cross(across, down)])
    matrix = affine_matrix(axes, value("PlanePositionSequence", "ImagePositionPatient"))
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(axes) < 3:
        raise ValueError("its axes span no plane")
    scale = (
        value("PixelValueTransformationSequence", f"Rescale{part}", n) for part, n in (("Slope", 1), ("Intercept", 0))
    )
    slope, intercept = map(float, scale)
    return Frame(Grid((file.Columns, file.Rows, 1), matrix), slope, intercept, bool(spacing_mm.any()))
