"""DICOM series as scanners and archives write them."""

import zlib
from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage


def noise(seed, shape=(6, 8, 8)):
    return np.random.default_rng(seed).integers(1, 4000, shape).astype("u2")


def write_series(
    folder, voxels, name="T1", number=2, study=1, thickness=1, axes=(1, 0, 0, 0, 1, 0), change=None, **tags
):
    """Write [slice, row, column] voxels, a file for each slice. `change` may edit each one's dataset."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths, uid = [], f"2.25.{study}.{zlib.crc32(str(tags.get('PatientID')).encode())}"
    for k, plane in enumerate(voxels):
        file, place = Dataset(), len(list(Path(folder).iterdir()))
        file.file_meta = FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        file.update({"SOPClassUID": MRImageStorage, "SOPInstanceUID": f"{uid}.{number}.{place + 1}", "Modality": "MR"})
        file.update({"StudyInstanceUID": uid, "SeriesInstanceUID": f"{uid}.{number}", "SeriesNumber": number})
        file.update({"SeriesDescription": name, "ImageType": ["ORIGINAL", "PRIMARY", "M"], "PixelSpacing": [1, 1]})
        file.ImageOrientationPatient = list(axes)
        file.ImagePositionPatient = (k * thickness * np.cross(axes[:3], axes[3:])).tolist()
        file.set_pixel_data(plane, "MONOCHROME2", 16, generate_instance_uid=False)
        file.update(tags)
        if change:
            change(file)
        paths.append(Path(folder, f"IM{place:04}"))
        file.save_as(paths[-1], enforce_file_format=True)
    return paths
