"""The scans in folders as people really have them."""

import shutil

import nibabel
import numpy as np
import pytest
from dicoms import noise, write_series
from pydicom import Dataset

import brainshape
from brainshape._files.cohorts.scan_lists import is_one_scan, list_scans


def put(root, *names):
    for seed, name in enumerate(names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        kind = nibabel.MGHImage if name.endswith("mgz") else nibabel.Nifti1Image
        nibabel.save(kind(noise(100 + seed).astype("i2"), np.eye(4)), root / name)
    return root


def said(scans, code):
    return " ".join(note for scan in scans for note in scan.notes if note.code == code)


def holds(scan, voxels):
    return np.array_equal(brainshape.read_image(scan.image).voxels, voxels)


LAYOUTS = {
    "a folder each": {"p1": "p1/T1.nii", "": "p1/FLAIR.nii", "p2": "p2/anat/t2.nii", " ": "p2/anat/dwi.nii"},
    "visits": {"P1_v1": "P1/v1/t1_mprage_sag_p2.nii", "P1_v2": "P1/v2/T1w.nii", "": "P1/v2/T1w_post.nii"},
    "sites": {"a_01": "a/01.nii", "a_02": "a/02.nii", "b_01": "b/01_T1.nii", "b_02": "b/02_T1.nii", "": "b/02_T2.nii"},
    "sequences": {"x": "T1/x.nii", "y": "T1/y.nii", "": "FLAIR/x.nii", "z": "FLAIR/z.nii"},
    "an archive": {
        "S01_2018-04-12": "S01/MP-RAGE/2018-04-12_10_11_12.0/I101/a.nii",
        "": "S01/Survey/2018-04-12/I1/b.nii",
    },
    "FreeSurfer": {"bert": "bert/mri/orig.mgz", "": "bert/mri/T1.mgz", " ": "fsaverage/mri/orig.mgz"},
    "ids like sequences": {
        "PD001": "PD001/T1.nii",
        "PD002": "PD002/T1.nii",
        "a_S001": "a/T1_S001.nii",
        "a_P2": "a/T1_P2.nii",
    },
    "days first": {"2018-01-01_p1": "2018-01-01/p1/T1.nii", "2018-01-01_p2": "2018-01-01/p2/T1.nii"},
    "XNAT": {"e1": "e1/scans/2-MPRAGE/a.nii", "": "e1/scans/3-FLAIR/a.nii"},
    "dcm2niix": {"p": "p/t1_mprage_2.nii", "": "p/t2_tse_3.nii", " ": "p/gre_field_mapping_4_e1.nii"},
    "deep": {"a_b_c_d_e_f": "a/b/c/d/e/f/T1.nii"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_visit_gives_its_best_scan(layout, tmp_path):
    scans = list_scans(put(tmp_path, *LAYOUTS[layout].values()))
    assert {one.id: one.image.relative_to(tmp_path).as_posix() for one in scans} == {
        key: name for key, name in LAYOUTS[layout].items() if key.strip()
    }
    assert all(one.image.name in said(scans, "scans_chosen") for one in scans)
    if layout == "visits":
        assert scans[1].columns == {"subject": "P1", "session": "v2"} and "T1w_post" in said(scans, "series_left_out")


def test_equal_names_are_told_apart_by_their_folders(tmp_path):
    put(tmp_path, *(names := ["p1/a/T1.nii", "p2/a/T1.nii", "p3/other.nii"]))
    assert [one.id for one in list_scans([tmp_path / name for name in names])] == ["p1_T1", "p2_T1", "other"]
    (tmp_path / "t.csv").write_text("subject,session,image\np,a,p1/a/T1.nii\np,b,p2/a/T1.nii\n")
    assert [(one.id, one.columns["subject"]) for one in list_scans(tmp_path / "t.csv")] == [("p_a", "p"), ("p_b", "p")]


def test_a_flat_folder_keeps_its_scans_and_names_the_rest(tmp_path):
    scans = list_scans(put(tmp_path, "a_T1.nii", "a_T2.nii", "old/b.nii"))
    assert [one.id for one in scans] == ["a_T1", "a_T2"] and "old/b.nii" in said(scans, "scans_left_out")


def test_our_own_files_are_not_searched(collection, cohort, tmp_path):
    shutil.copy(cohort / "target.nii.gz", put(tmp_path, "p1/T1.nii") / "p1" / "T1.nii.gz")
    (tmp_path / "p1" / "T1.nii").unlink()
    brainshape.segment(collection, tmp_path / "p1" / "T1.nii.gz", tmp_path / "p1", k=1)
    brainshape.segment_cohort(collection, [cohort / "target.nii.gz"], tmp_path / "results", k=1)
    (scan,) = list_scans(tmp_path)
    assert (scan.id, scan.labels, [note.code for note in scan.notes]) == ("p1", None, ["scans_chosen"])


def test_a_pacs_export_gives_each_visits_t1_and_no_name(tmp_path):
    anna = {"PatientID": "A7", "PatientName": "Müller^Anna", "PatientBirthDate": "19500301", "PatientSex": "F"}
    anna |= {"SpecificCharacterSet": "ISO_IR 192", "Manufacturer": "ACME", "StudyDate": "20200901"}
    folder = tmp_path / "DICOM"
    write_series(folder, noise(0, (3, 8, 8)), "Übersicht", 1, **anna)
    write_series(folder, noise(1), "t1_se_tra", 2, thickness=5, **anna)
    copied = write_series(folder, noise(2), "mprage", 3, **anna)[2]
    shutil.copy(copied, f"{copied}(1)")
    write_series(folder, noise(9, (1, 8, 8)), "mprage", 3, axes=(0, 1, 0, 0, 0, -1), **anna)
    write_series(folder, noise(3), "mprage", 4, ContrastBolusAgent="Gd", **anna)
    write_series(folder, noise(4), "t2_flair", 2, 2, **anna | {"StudyDate": "20210901"})
    write_series(folder, noise(5), "T1", PatientID="smith1", PatientName="Smith^Bo", PatientAge="030Y")
    write_series(folder, noise(6), "ep2d_diff", PatientID="C9")
    scans = list_scans(tmp_path)
    assert [one.id for one in scans] == ["A7_2020-09-01", "A7_2021-09-01", "DICOM_2"] and not is_one_scan(tmp_path)
    assert all(holds(one, noise(n)) for one, n in zip(scans, (2, 4, 5), strict=True))
    assert scans[0].columns == {"age": "70.5", "sex": "F", "scanner": "ACME", "subject": "A7", "session": "2020-09-01"}
    assert scans[2].columns == {"age": "30"}
    assert "Übersicht" in said(scans, "series_left_out") and "ep2d_diff" in said(scans, "scans_left_out")


def test_one_visits_folder_is_one_scan(collection, cohort, tmp_path):
    voxels = brainshape.read_image(cohort / "target.nii.gz").voxels.clip(0).astype("u2")
    write_series(tmp_path / "d", noise(0), "localizer", 1)
    write_series(tmp_path / "d", voxels, "T1", 2, thickness=3, PixelSpacing=[3, 3])
    result = brainshape.segment(collection, tmp_path / "d", k=1)
    assert is_one_scan(tmp_path / "d") and result.labels.grid.shape == voxels.shape and "'T1'" in " ".join(result.notes)


def test_nifti_beside_dicom_loses_nobody_and_doubles_nobody(tmp_path):
    write_series(tmp_path / "p1", noise(0))
    (tmp_path / "converted").mkdir()
    brainshape.write(brainshape.read_image(tmp_path / "p1"), tmp_path / "converted" / "first.nii")
    write_series(tmp_path / "p1" / "extra", noise(1), number=3)
    scans = list_scans(put(tmp_path, "p1/T1.nii", "p2/T1.nii", "masks/p1.nii", "templates/MNI152.nii"))
    assert [one.id for one in scans] == ["p1", "p2"] and holds(scans[0], noise(0))
    assert "converted/first.nii" in said(scans, "scans_left_out") and "p1/T1.nii" in said(scans, "series_left_out")


def test_strangers_with_no_id_are_not_one_person(tmp_path):
    for n in (1, 2):
        write_series(tmp_path / "export" / "AB"[n - 1], noise(n), study=n, PatientID="anon", StudyDate=f"2020010{n}")
    assert [(one.id, one.columns.get("subject")) for one in list_scans(tmp_path)] == [
        ("export_1", None),
        ("export_2", None),
    ]


@pytest.mark.parametrize("code", ["Li_7", "Mueller1", "01.03.1950", "03011950", "John Smith"])
def test_an_id_that_gives_a_person_away_is_not_kept(code, tmp_path):
    tags = {"PatientName": "Müller^Li", "PatientBirthDate": "19500301", "SpecificCharacterSet": "ISO_IR 100"}
    write_series(tmp_path / "p1", noise(0), PatientID=code, **tags)
    assert list_scans(tmp_path)[0].columns == {}


def test_enhanced_files_of_one_frame_and_a_spacing_of_zero_are_read(tmp_path):
    def enhanced(file):
        file.SOPClassUID, file.NumberOfFrames, groups = "1.2.840.10008.5.1.4.1.1.4.1", 1, Dataset()
        parts = {"PlanePosition": "ImagePositionPatient", "PlaneOrientation": "ImageOrientationPatient"}
        for name, keyword in (parts | {"PixelMeasures": "PixelSpacing"}).items():
            (item := Dataset()).add(file[keyword])
            setattr(groups, f"{name}Sequence", [item])
            del file[keyword]
        file.PerFrameFunctionalGroupsSequence = [groups]

    write_series(tmp_path / "a", noise(0), thickness=2, change=enhanced)
    write_series(tmp_path / "b", noise(0), thickness=2, SpacingBetweenSlices=0)
    for image in map(brainshape.read_image, (tmp_path / "a", tmp_path / "b")):
        assert np.array_equal(image.voxels, noise(0)) and image.grid.spacing_mm.tolist() == [1, 1, 2]


def bids(root, stems, **tables):
    put(
        root,
        *(
            "/".join([*(p for p in stem.split("_") if p[:4] in ("sub-", "ses-")), "anat", f"{stem}.nii"])
            for stem in stems
        ),
    )
    for name, text in tables.items():
        (root / name).write_text(text.replace(",", "\t").replace(" ", "\n"))
    return root


def test_each_session_gets_its_own_age(tmp_path):
    stems = [f"sub-{who}_ses-{n}_T1w" for who in ("001", "002", "003") for n in ("01", "02")]
    people = "participant_id,session_id,age,sex 1,1,60,F 1,2,62,F 2,1,70,M 3,n/a,40,F 4,1,20,M"
    tables = {"participants.tsv": people, "sub-003/sub-003_sessions.tsv": "session_id,age ses-01,41 ses-02,n/a"}
    scans = list_scans(bids(tmp_path, [*stems, "sub-005_T2w"], **tables))
    assert [one.columns["age"] + one.columns["sex"] for one in scans] == ["60F", "62F", "70M", "M", "41F", "F"]
    assert (scans[1].columns["subject"], scans[1].columns["session"]) == ("sub-001", "ses-02")
    assert "sub-005, sub-4" in said(scans, "scans_left_out")


def test_derivatives_name_the_labels_and_never_stop_a_cohort(tmp_path):
    bids(tmp_path, ["sub-1_UNIT1", "sub-1_FLAIR"])
    labels = bids(tmp_path / "derivatives" / "mine", ["sub-1_dseg"], **{"dseg.tsv": "index,name 1,Head"})
    (scan,) = list_scans(tmp_path)
    assert (scan.image.name, scan.label_names) == ("sub-1_UNIT1.nii", labels / "dseg.tsv")
    scan.labels.write_text("/annex/objects/not-fetched")
    assert list_scans(tmp_path, strict=False)[0].labels is None
