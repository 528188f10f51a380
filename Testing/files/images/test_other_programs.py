"""DICOM, MGZ, pairs, segmentations, BIDS and workbooks, as other programs write them."""

import datetime
import re
import shutil
import subprocess
from unittest import mock

import dicoms
import nibabel
import numpy as np
import openpyxl
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation
from support import assert_refused, run_cli

import brainshape
from brainshape._core.errors import InputError
from brainshape._core.grid import Grid, affine_matrix, apply_matrix, cropped
from brainshape._core.image import Image, Label, LabelMap
from brainshape._core.itk import to_itk
from brainshape._core.nibabel_sitk import foreign_grid
from brainshape._files.cohorts.scan_lists import ScanFiles, list_scans
from brainshape._files.images import dicom_series
from brainshape._files.images.checks import labels_on_image
from brainshape._files.images.formats import read_grid, read_image, read_labels, write_volume
from brainshape._files.tables.label_names import read_label_names

GRID = Grid((12, 10, 8), affine_matrix(Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix() * [1.5, 1, 2], [40, -30, 7]))
VOXELS = np.random.default_rng(0).integers(-50, 900, GRID.shape).astype(np.int16)
TO_RAS = affine_matrix([-1, -1, 1]) @ GRID.index_to_lps


def assert_same(image, voxels=VOXELS):
    assert image.grid.matches(GRID)
    np.testing.assert_array_equal(image.voxels, voxels)


def write_series(folder, voxels=VOXELS, grid=GRID, number=1, suffix="", uid=None):
    """The files in the order of their slices, which neither their names nor their instance numbers follow."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for k, n in enumerate(np.random.default_rng(1).permutation(len(voxels))):
        image = sitk.GetImageFromArray(voxels[k])
        image.SetSpacing(grid.spacing_mm[:2].tolist())
        tags = {
            "0008|0016": "1.2.840.10008.5.1.4.1.1.4",
            "0008|0020": "20200102",
            "0008|0030": "120000",
            "0008|0060": "MR",
            "0008|103e": f"scan{number}",
            "0020|000d": "1.2.3",
            "0020|000e": f"1.2.3.{uid or number}",
            "0020|0011": str(number),
            "0020|0013": str(n),
            "0020|0032": "\\".join(f"{x:.6f}" for x in apply_matrix(grid.index_to_lps, [0, 0, k])),
            "0020|0037": "\\".join(f"{x:.8f}" for x in grid.direction.T[:2].ravel()),
        }
        for tag, text in tags.items():
            image.SetMetaData(tag, text)
        writer = sitk.ImageFileWriter()
        writer.SetImageIO("GDCMImageIO")
        writer.KeepOriginalImageUIDOn()
        writer.SetFileName(str(folder / "new.dcm"))
        writer.Execute(image)
        paths.append((folder / "new.dcm").rename(folder / f"IM{number}_{n}{suffix}"))
    return paths


@pytest.mark.parametrize("suffix", ["", ".DCM"])
def test_dicom_by_folder_file_or_parent(tmp_path, suffix, capfd):
    name = write_series(tmp_path / "p" / "s", suffix=suffix)[3].name
    folder = (tmp_path / "p" / "s").rename(tmp_path / "p" / "é 1")
    (folder / "notes.txt").write_text("not an image")
    shutil.copy(folder / name, folder / f"._{name}")
    for path in (folder, folder / name, folder.parent):
        assert_same(image := read_image(path))
        assert not image.notes and read_grid(path).matches(GRID)
    assert capfd.readouterr() == ("", "")


def test_several_series_are_listed_and_a_file_chooses(tmp_path):
    first, second = write_series(tmp_path / "s"), write_series(tmp_path / "s", VOXELS + 1, number=2)
    with pytest.raises(InputError, match=r"2 DICOM series.*'scan1' \(8 slices\), such as IM1_0.*'scan2'.*any of its"):
        read_image(tmp_path / "s")
    assert_same(read_image(second[5]), VOXELS + 1)
    assert [scan.id for scan in list_scans(first + second)] == ["s_1", "s_2"]
    (chosen,) = list_scans(tmp_path / "s")
    assert (chosen.id, chosen.image) == ("s", min(second)) and "scan1" in chosen.notes[-1]


def test_a_folders_headers_are_read_once_until_it_changes(tmp_path, monkeypatch):
    series = [write_series(tmp_path / "s", VOXELS + n, number=n + 1) for n in range(3)]
    monkeypatch.setattr(dicom_series, "_SETTLED_SECONDS", -1)
    monkeypatch.setattr(dicom_series, "read_header", reads := mock.Mock(wraps=dicom_series.read_header))
    for n, files in enumerate(series):
        assert_same(read_image(files[0]), VOXELS + n)
    assert reads.call_count == 3 * len(VOXELS)
    series[0][3].unlink()
    with pytest.raises(InputError, match="missing"):
        read_image(series[0][0])


def test_missing_doubled_and_truncated_slices(tmp_path):
    files = write_series(tmp_path / "gap")
    files[3].unlink()
    assert_refused(run_cli("add", tmp_path / "c", tmp_path / "gap"), "missing", files[2].name, "4 mm apart")
    write_series(tmp_path / "twice")
    write_series(tmp_path / "twice", VOXELS + 1, number=2, uid=1)
    with pytest.raises(InputError, match="4-D series"):
        read_image(tmp_path / "twice")
    cut = write_series(tmp_path / "cut")[4]
    cut.write_bytes(cut.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"truncated|missing"):
        read_image(tmp_path / "cut")


def test_tilted_gantry_is_resampled(tmp_path):
    write_series(tmp_path, grid=Grid(GRID.size, affine_matrix([[1, 0, 0], [0, 1, 0.5], [0, 0, 2]])))
    assert "sheared by 14.0 degrees" in read_image(tmp_path).notes[0]


def test_series_in_subfolders_and_tables(tmp_path):
    write_series(tmp_path / "007" / "study" / "t1")
    write_series(tmp_path / "008", VOXELS + 1)
    (table := tmp_path / "t.csv").write_text("image\n007\n008\n")
    for scans in (list_scans([tmp_path]), list_scans([table])):
        assert [scan.id for scan in scans] == ["007", "008"]
        assert_same(read_image(scans[1].image), VOXELS + 1)


def test_add_takes_dicom_and_keeps_segment_names(cohort, tmp_path):
    image, labels = read_image(cohort / "atlas1.nii.gz"), read_labels(cohort / "atlas1_labels.nii.gz")
    write_series(tmp_path / "series", image.voxels.astype(np.int16), image.grid)
    value = int(labels.voxels.max())
    for name in ("Kern", "Other"):
        write_volume(LabelMap(labels.voxels, labels.grid, {value: Label(name, (1, 2, 3))}), tmp_path / "a.seg.nrrd")
        (tmp_path / "t.csv").write_text(f"id,image,labels\n{name},series,a.seg.nrrd\n")
        changes = brainshape.add(tmp_path / "c", tmp_path / "t.csv")
        assert changes.added == (name,)
        assert any("'Other'" in text and "'Kern'" in text for text in changes.warnings) == (name == "Other")
    assert run_cli("export", tmp_path / "c", "Kern", "-o", tmp_path / "out").code == 0
    assert read_label_names(tmp_path / "out" / "names.csv").for_values()[value] == Label("Kern", (1, 2, 3))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.MGHImage, "a.mgz"),
        (nibabel.MGHImage, "a.mgh"),
        (nibabel.Nifti1Pair, "a.img"),
        (nibabel.Nifti1Pair, "a.img.gz"),
        (nibabel.Nifti2Pair, "a.hdr"),
    ],
)
def test_what_nibabel_writes(tmp_path, kind, name):
    kind(VOXELS.T, TO_RAS).to_filename(tmp_path / name)
    files = [file.rename(file.with_name(file.name.upper())) for file in list(tmp_path.iterdir())]
    for file in files:
        assert_same(image := read_image(file))
        assert not image.notes
    assert [scan.id for scan in list_scans([tmp_path, *files])] == ["A"]
    data = max(files, key=lambda file: file.stat().st_size)
    data.write_bytes(data.read_bytes()[:900])
    with pytest.raises(InputError, match="truncated"):
        read_image(files[0])


def test_analyze_is_placed_as_by_itk(tmp_path):
    nibabel.AnalyzeImage(VOXELS.T, np.diag([1.5, 1, 2, 1])).to_filename(path := tmp_path / "a.hdr")
    image, theirs = read_image(path), sitk.ReadImage(path)
    assert image.grid.matches(foreign_grid(theirs)) and "left and right" in image.notes[0]
    np.testing.assert_array_equal(image.voxels, VOXELS)
    assert read_grid(shutil.copytree(tmp_path, tmp_path / "é") / "a.img").matches(image.grid)
    path.with_suffix(".img").unlink()
    with pytest.raises(InputError, match=r"a\.img, is missing"):
        read_image(path)


def write_segments(path, voxels, grid, *segments):
    image = to_itk(voxels, grid)
    for n, fields in enumerate(segments):
        for key, text in fields.items():
            image.SetMetaData(f"Segment{n}_{key}", str(text))
    sitk.WriteImage(image, path)
    return path


def test_cropped_segmentation(tmp_path):
    whole, box = np.zeros(GRID.shape, np.int16), np.s_[3:4, 2:6, 4:9]
    whole[box] = 300
    fields = {"Name": "Noyau caudé", "Color": "1 0.501961 0", "LabelValue": 300, "Layer": 0}
    path = write_segments(tmp_path / "a.seg.nrrd", whole[box], cropped(GRID, box), fields)
    assert_same(labels := labels_on_image(read_labels(path), Image(VOXELS, GRID)), whole)
    assert labels.table == {300: Label("Noyau caudé", (255, 128, 0))}
    write_volume(labels, path)
    written = sitk.ReadImage(path)
    assert {key: written.GetMetaData(f"Segment0_{key}") for key in fields} == {k: str(v) for k, v in fields.items()}


@pytest.mark.parametrize("old", [False, True])
def test_layers_that_overlap_and_share_a_value(tmp_path, old):
    layers = np.zeros((*GRID.shape, 2), np.uint8)
    layers[:3, ..., 0] = layers[2:5, ..., 1] = 1
    segments = [{"Name": name} | ({} if old else {"LabelValue": 1, "Layer": n}) for n, name in enumerate("AB")]
    labels = read_labels(write_segments(tmp_path / "a.seg.nrrd", layers, GRID, *segments))
    assert labels.voxels[:, 0, 0].tolist() == [1, 1, 2, 2, 2, 0, 0, 0] and labels.grid.matches(GRID)
    assert labels.table == {1: Label("A"), 2: Label("B")}
    assert "gave it the value 2" in labels.notes[0] and "'B' overlaps 'A' in 120 voxels" in labels.notes[1]


def test_bids(tmp_path):
    names = ["sub-007/anat/sub-007_T1w.nii.gz", "derivatives/manual/sub-007/anat/sub-007_dseg.nii.gz"]
    names += ["sub-008/ses-1/anat/sub-008_ses-1_T1w.nii", "sub-007/anat/sub-007_T2w.nii.gz"]
    names += ["sub-007/anat/sub-007_T1w.json", "sub-007/func/sub-007_bold.nii.gz"]
    first, labels, second, *_ = files = [tmp_path / name for name in names]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("voxels")
    (table := tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-008\tn/a\nsub-007\t034\nsub-9\t5\n")
    expected = [
        ScanFiles("sub-007", first, labels, {"age": "034", "subject": "sub-007"}),
        ScanFiles("sub-008_ses-1", second, None, {"age": "", "subject": "sub-008", "session": "ses-1"}),
    ]
    assert list_scans([tmp_path]) == list_scans([table]) == expected


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def test_workbooks(tmp_path):
    (image := tmp_path / "a.nii").write_text("voxels")
    rows = [["Study"], [], ["ID", "Image", "Seen"], ["007", "a.nii", datetime.date(2020, 1, 2)], [8, "a.nii", 1.5]]
    path = tmp_path / "t.XLSX"
    book = workbook(notes=[["Read me"]], scans=rows)
    book["scans"]["A5"].number_format = "000"
    book.save(path)
    expected = [ScanFiles("007", image, None, {"Seen": "2020-01-02"}), ScanFiles("008", image, None, {"Seen": "1.5"})]
    assert list_scans([path]) == expected
    workbook(names=[["Value", "Name"], [4.0, "A, b"]]).save(path)
    assert read_label_names(path).for_values() == {4: Label("A, b")}
    workbook(a=rows, b=rows).save(path)
    with pytest.raises(InputError, match="sheets 'a' and 'b'"):
        list_scans([path])
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="damaged"):
        list_scans([path])


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="dcm2niix is not on the PATH")
@pytest.mark.parametrize("enhanced", [False, True])
def test_dicom_is_read_as_dcm2niix_reads_it(enhanced, data, tmp_path):
    (folder := tmp_path / "series").mkdir()
    shutil.copy(data / "dicom/one_volume.dcm", folder) if enhanced else write_series(folder)
    subprocess.run(["dcm2niix", "-f", "theirs", "-o", tmp_path, folder], check=True, capture_output=True)
    ours, theirs = (nibabel.as_closest_canonical(read_image(p).to_nibabel()) for p in (folder, tmp_path / "theirs.nii"))
    assert np.allclose(ours.affine, theirs.affine, atol=1e-3) and np.array_equal(ours.get_fdata(), theirs.get_fdata())


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_a_header_without_a_voxel_size_is_warned_of(name, tmp_path):
    sitk.WriteImage(sitk.Image(5, 5, 5, sitk.sitkUInt8), path := tmp_path / name)
    assert not brainshape.read_image(path).notes
    path.write_bytes(re.sub(rb"(?m)^(space|ElementSpacing).*\n", b"", path.read_bytes()))
    assert [note.code for note in brainshape.read_image(path).notes] == ["voxel_size_assumed"]


def test_dicom_without_a_pixel_spacing_is_warned_of(tmp_path):
    dicoms.write_series(tmp_path, dicoms.noise(0), change=lambda file: file.pop("PixelSpacing"))
    assert [note.code for note in brainshape.read_image(tmp_path).notes] == ["voxel_size_assumed"]
