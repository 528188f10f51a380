"""A cohort that is run again after its user, its atlases or a kill have changed something."""

import csv
import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import assert_refused, contents, run_cli

import brainshape
from brainshape import Cancelled, Remark
from brainshape._core.grid import affine_matrix
from brainshape._files.disk.temporary import PREFIX
from brainshape._workflows.cohort import scan_folder
from brainshape._workflows.pipeline import doubts, finish, provenance, stages
from brainshape._workflows.propagate import scan_folder as propagated

IDS = ["007", "b", "# 12", "=d"]


class Study:
    """Four scans of 8 mm with ages, three atlases, and the folder `out` of their results."""

    def __init__(self, root):
        self.root, self.atlases, self.out = root, root / "atlases", root / "out"
        self.rows = [{"image": f"{n}.nii.gz", "id": i, "age": str(20 + n * n)} for n, i in enumerate(IDS)]

    def run(self, **options):
        write_rows(self.root / "scans.csv", self.rows)
        return brainshape.segment_cohort(self.atlases, self.root / "scans.csv", self.out, **options)

    def table(self):
        return {row["id"].removeprefix("'"): row for row in read_rows(self.out / "volumes.csv")}

    def column(self, name):
        return [row[name] for row in self.table().values()]

    def edit(self, change, **dialect):
        """`change` gets each row, and returns it as edited, or None to delete it."""
        path = self.out / "volumes.csv"
        write_rows(path, [row for row in map(change, read_rows(path)) if row], **dialect)

    def set(self, scan_id, **cells):
        self.edit(lambda row: dict.fromkeys(cells, "") | row | (cells if row["id"] == scan_id else {}))

    def correct(self):
        """Erase a quarter of b's labels. Returns the bytes of their file."""
        labels = brainshape.read_labels(path := self.out / "b" / "labels.nii.gz")
        labels.voxels[: len(labels.voxels) // 4] = 0
        brainshape.write(labels, path)
        return path.read_bytes()

    def compare(self):
        return brainshape.compare(self.out, test="age")


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def write_rows(path, rows, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def codes(result):
    return [remark.code for remark in result.remarks]


def said(result, code):
    return next(remark for remark in result.remarks if remark.code == code)


@pytest.fixture(scope="module")
def first_run(coarse, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("study"))
    atlases = [(coarse / f"atlas{n}.nii.gz", coarse / f"atlas{n}_labels.nii.gz") for n in (1, 2, 3)]
    brainshape.add(study.atlases, atlases, label_names=coarse / "names.csv")
    for n, name in enumerate(("target", "atlas4") * 2):
        image = brainshape.read_image(coarse / f"{name}.nii.gz")
        brainshape.write(replace(image, voxels=image.voxels ** (1 + n / 10)), study.root / f"{n}.nii.gz")
    assert study.run().remarks == ()
    return study.root


@pytest.fixture
def study(first_run, tmp_path):
    return Study(shutil.copytree(first_run, tmp_path / "study"))


@pytest.fixture
def labelled(monkeypatch):
    """The names of the files that get labelled."""
    names, label = [], scan_folder.label_scan
    monkeypatch.setattr(
        scan_folder, "label_scan", lambda job, image, *rest: names.append(image.source[-8:]) or label(job, image, *rest)
    )
    return names


def test_every_edit_of_the_table_outlasts_reruns(study):
    study.set("b", qc="FAIL", age="77", diagnosis="AD", intracranial_ml="1400")
    study.edit(lambda row: None if row["id"] == "# 12" else row)
    for k in (15, 15, 2):
        result = study.run(k=k)
        assert list(study.table()) == [scan.id for scan in result.scans] == ["007", "b", "=d"]
        row, scan = study.table()["b"], result.scans[1]
        assert [row[name] for name in ("qc", "age", "diagnosis", "intracranial_ml")] == ["fail", "77", "AD", "1400.0"]
        assert (scan.qc, codes(scan)) == ("fail", ["verdict_by_hand"]) and "# 12" in said(result, "rows_deleted")
    assert "set to fail by hand" in (study.out / "report.html").read_text(encoding="utf-8")


def test_a_decision_can_be_undone(study):
    before = (study.out / "volumes.csv").read_bytes()
    study.set("b", qc="fail", age="77", diagnosis="AD")
    study.edit(lambda row: None if row["id"] == "007" else row)
    study.run()
    study.set("b", qc="", age="21")
    study.edit(lambda row: {name: cell for name, cell in row.items() if name != "diagnosis"})
    study.run()
    assert read_rows(study.out / "decisions.csv") == [{"about": "row", "id": "007", "value": "deleted"}]
    (study.out / "decisions.csv").write_text("about,id,value\n")
    study.run()
    assert (study.out / "volumes.csv").read_bytes() == before


def test_the_list_wins_where_both_changed_a_cell(study):
    study.set("b", age="77", site="here")
    study.set("007", age="66")
    study.run()
    study.rows = [row | {"Site": "there" if row["id"] == "b" else ""} for row in study.rows]
    study.rows[1]["age"] = study.rows[2]["age"] = "50"
    result = study.run()
    assert study.column("age") == ["66", "50", "50", "29"] and study.column("Site") == ["", "there", "", ""]
    assert codes(result) == ["edit_overruled"] and "(b)" in result.notes[0] and len(result.scans[1].notes) == 2
    assert study.run().remarks == ()


def test_a_spreadsheets_own_changes_are_no_decisions(study):
    before = (study.out / "volumes.csv").read_bytes()
    study.edit(lambda row: row | {"id": row["id"].lstrip("0"), "age": row["age"] + ",0"}, delimiter=";")
    study.run()
    assert (study.out / "volumes.csv").read_bytes() == before and not (study.out / "decisions.csv").exists()


def test_edits_that_make_no_sense_are_not_taken(study):
    study.set("007", qc="bad")
    study.set("b", id="bb")
    result = study.run()
    assert study.column("qc") == ["pass"] * 4 and codes(result) == ["edit_ignored", "edit_ignored", "files_kept"]
    study.set("b", id="")
    assert "line 3 has no id" in said(study.run(), "edit_ignored")
    (study.out / "decisions.csv").write_text("nonsense")
    assert_refused(run_cli("segment", study.atlases, study.root / "scans.csv", "-o", study.out), "decisions.csv")


def test_a_pass_by_hand_does_not_cover_a_worse_verdict(study, monkeypatch):
    monkeypatch.setattr(doubts, "_ODD_SIZE_SHARE", (-1, 1))
    assert said(study.run(k=2), "odd_sizes").startswith("All 4 scans")
    study.set("b", qc="pass")
    scan = study.run(k=2).scans[1]
    assert scan.qc == "pass" and said(scan, "odd_sizes").level == "warning"
    assert "All 4 scans" in said(study.compare(), "odd_sizes")
    monkeypatch.setattr(doubts, "_ODD_SIZE_SHARE", (-1, -1))
    scan = study.run(k=3).scans[1]
    assert scan.qc == "fail" and "edit_overruled" in codes(scan)


@pytest.mark.parametrize("away", ["its file", "its line"])
def test_a_scan_that_is_away_for_a_run_comes_back_with_its_decisions(study, away):
    study.set("b", diagnosis="AD", age="77", qc="check")
    rows = study.rows
    study.rows = [*rows[:1], *([rows[1] | {"image": "gone.nii"}] if away == "its file" else []), *rows[2:]]
    assert "b" not in [scan.id for scan in study.run().scans]
    study.rows = rows
    study.run()
    assert [study.table()["b"][name] for name in ("diagnosis", "age", "qc")] == ["AD", "77", "check"]


def test_a_column_that_leaves_the_list_leaves_every_file(study):
    rows = study.rows
    study.rows = [row | {"patient": "Smith"} for row in rows]
    study.run()
    assert study.column("patient") == ["Smith"] * 4
    study.rows = rows[1:]
    study.run()
    assert not [file for file in study.out.rglob("*") if file.is_file() and b"Smith" in file.read_bytes()]


def test_any_error_skips_only_its_scan(study, monkeypatch):
    def label(job, image, *rest, real=scan_folder.label_scan):
        return 1 / 0 if image.source.endswith("1.nii.gz") else real(job, image, *rest)

    monkeypatch.setattr(scan_folder, "label_scan", label)
    result = study.run(k=1)
    assert "ZeroDivisionError" in result.skipped["b"] and list(study.table()) == ["007", "# 12", "=d"]


def test_provenance_alone_decides_what_is_stale(study, labelled, coarse, monkeypatch):
    def relabelled():
        labelled.clear()
        study.run()
        return len(labelled)

    monkeypatch.setattr(provenance, "VERSION", "9.0.0")
    brainshape.add(study.atlases, coarse / "target.nii.gz")
    study.atlases = study.atlases.rename(study.root / "moved")
    assert relabelled() == 0
    study.rows = study.rows[:1]
    monkeypatch.setattr(provenance, "REVISION", "another")
    assert relabelled() == 1
    brainshape.reindex(study.atlases)
    assert relabelled() == 1
    brainshape.remove(study.atlases, "atlas1")
    assert relabelled() == 1
    stored = json.loads((study.out / "007" / ".result.json").read_bytes())["provenance"]
    assert (stored["release"], stored["revision"], stored["options"]) == ("9.0.0", "another", {})


def test_a_cohort_keeps_the_atlases_that_it_began_with(study):
    def remove(fraction, step):
        if step.startswith("Labelled 1") and len(brainshape.list_scans(study.atlases)) == 3:
            brainshape.remove(study.atlases, ["atlas1", "atlas2"])

    before = (study.out / "volumes.csv").read_bytes()
    shutil.rmtree(study.out)
    assert codes(study.run(threads=1, progress=remove)) == ["atlases_changed"]
    assert (study.out / "volumes.csv").read_bytes() == before
    assert len(list(study.atlases.glob("volumes/*"))) == 2 and not brainshape.check(study.atlases).findings


def test_a_half_relabelled_cohort_is_noticed(study):
    def stop(fraction, step):
        if step.startswith("Labelled 1"):
            raise Cancelled

    assert len({score.id for score in study.compare().z_scores}) == 4
    assert not {"mixed_results", "table_outdated"} & set(codes(study.compare()))
    with pytest.raises(Cancelled):
        study.run(k=1, threads=1, progress=stop)
    assert "007" in said(study.compare(), "mixed_results") and "007" in said(study.compare(), "table_outdated")
    shapes = brainshape.shapes(study.out, label=1, points=12, knots=4)
    assert {"mixed_results", "table_outdated"} <= set(codes(shapes))


@pytest.mark.parametrize("hidden", [".result.json", ".*", ".brainshape/*"])
@pytest.mark.parametrize("counted", [False, True])
def test_a_record_that_cannot_be_read_costs_no_correction(study, hidden, counted):
    mine = study.correct()
    if counted:
        study.run()
    for file in (*study.out.glob(f"b/{hidden}"), *study.out.glob(f"007/{hidden}")):
        if file.is_file():
            file.write_text('{"format": "BrainShape result", "version": 99}' if counted else "{")
    for _ in range(2):
        assert [scan.source for scan in study.run().scans] == [False, True, False, False]
        assert (study.out / "b" / "labels.nii.gz").read_bytes() == mine


def test_a_correction_without_a_record_stays_if_its_files_cannot_be_written(study, monkeypatch):
    def publish(folder, labelled, job, progress, corrected, kept_file, real=scan_folder.publish_scan):
        if corrected:
            raise brainshape.InputError(folder, "it is open in another program", "Close it")
        return real(folder, labelled, job, progress, corrected, kept_file)

    mine = study.correct()
    (study.out / "b" / ".result.json").unlink()
    monkeypatch.setattr(scan_folder, "publish_scan", publish)
    assert "another program" in study.run().skipped["b"] and (study.out / "b" / "labels.nii.gz").read_bytes() == mine


@pytest.mark.parametrize("corrected", [False, True])
def test_a_kill_among_the_renames_neither_loses_nor_invents_a_correction(study, corrected, monkeypatch, tmp_path):
    """The folder is copied after each rename, as a kill would leave it."""
    study.rows, left = study.rows[1:2], []
    mine = study.correct() if corrected else None

    staging = shutil.ignore_patterns(f"{PREFIX}*")

    def rename(source, target, real=os.replace):
        real(source, target)
        if not all(PREFIX in str(path) for path in (source, target)) and study.out / "b" in target.parents:
            left.append(shutil.copytree(study.out, tmp_path / str(len(left)), ignore=staging))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", rename)
        study.run(k=1, threads=1)
    assert len(left) > 5
    for study.out in left:
        assert study.run(k=2).scans[0].source == corrected and (study.out / "b" / "report.html").exists()
        assert not corrected or (study.out / "b" / "labels.nii.gz").read_bytes() == mine


def test_what_propagate_wrote_is_no_correction_and_its_table_keeps_edits(study):
    study.rows = study.rows[:2]
    study.run()
    brainshape.add(study.atlases, study.root / "scans.csv")
    brainshape.propagate(study.atlases, study.out, k=1, neighbours=0)
    study.set("b", qc="fail", site="here")
    brainshape.propagate(study.atlases, study.out, k=1, neighbours=0)
    assert (study.table()["b"]["qc"], study.table()["b"]["site"]) == ("fail", "here")
    assert [scan.source for scan in study.run().scans] == [False, False]


def test_a_scan_that_is_labelled_by_itself_keeps_its_own_verdict(study):
    image = brainshape.read_image(study.root / "1.nii.gz")
    half = brainshape.LabelMap((np.indices(image.grid.shape)[2] > image.grid.size[0] / 2).view(np.uint8), image.grid)
    alone = brainshape.segment(study.atlases, image, study.out / "b", exclude=half)
    scan = study.run().scans[1]
    assert scan.source and scan.qc == alone.qc != "pass" and scan.remarks == alone.remarks


@pytest.mark.parametrize("name", ["volumes", "index", "collection.json", "atlases"])
def test_results_in_or_around_the_collection_leave_it_whole(study, name):
    study.out = study.root if name == "atlases" else study.atlases
    brainshape.add(study.atlases, {"id": name, "image": study.root / "0.nii.gz"})
    brainshape.propagate(study.atlases, study.out, k=1)
    brainshape.remove(study.atlases, name)
    stored = contents(study.atlases / "volumes")
    brainshape.propagate(study.atlases, study.out, k=1)
    assert contents(study.atlases / "volumes") == stored and not brainshape.check(study.atlases).findings


def test_a_row_that_is_commented_out_is_named(study):
    study.rows.append(study.rows[0] | {"id": "e"})
    study.run()
    study.set("e", id="# e")
    result = study.compare()
    assert {score.id for score in result.z_scores} == set(IDS) and "'# e'" in said(result, "rows_commented")


def test_the_terminal_sums_up_the_scans_remarks(study):
    words = "segment", study.atlases, study.root / "scans.csv", "-o", study.out, "-k", 1
    assert "note: All 4 scans: With a single atlas" in run_cli(*words).stdout
    found = run_cli(*words, "--json").json
    assert [remark["code"] for remark in found["remarks"]] == ["single_atlas"]
    assert found["scans"][0]["remarks"] == [
        {"code": "single_atlas", "level": "note", "text": found["scans"][0]["notes"][0], "labels": []}
    ]


def test_a_table_from_an_earlier_run_sets_no_verdict(study, monkeypatch):
    earlier = (study.out / "volumes.csv").read_bytes()
    monkeypatch.setattr(doubts, "_ODD_SIZE_SHARE", (-1, -1))
    study.run(k=1)
    (study.out / "volumes.csv").write_bytes(earlier)
    assert "edit_ignored" in codes(study.run(k=1)) and study.column("qc") == ["fail"] * 4


def test_a_verdict_by_hand_outlasts_a_run_that_agrees_but_not_a_new_image(study, monkeypatch):
    study.rows = study.rows[1:2]
    study.set("b", qc="fail", intracranial_ml="1400")
    with monkeypatch.context() as patch:
        patch.setattr(doubts, "_ODD_SIZE_SHARE", (-1, -1))
        study.run(k=1)
    assert study.run(k=2).scans[0].qc == "fail"
    study.rows[0]["image"] = "0.nii.gz"
    (scan,) = study.run(k=2).scans
    assert (scan.qc, scan.intracranial_ml, codes(scan)) == ("pass", None, ["edit_overruled"] * 2)


def test_the_list_wins_in_a_copy_that_lacks_the_hidden_files(study):
    study.set("b", site="here")
    study.run()
    (study.out / ".table.json").unlink()
    shutil.rmtree(study.out / ".brainshape")
    study.rows = [row | {"sex": "F"} for row in study.rows]
    study.rows[0]["age"] = "21"
    assert "(007)" in said(study.run(), "edit_overruled")
    assert [study.column(name)[:2] for name in ("age", "sex", "site")] == [["21", "21"], ["F", "F"], ["", "here"]]


def test_a_run_that_ends_meanwhile_deletes_no_row(study):
    def run_on_one(fraction, step, done=[]):  # noqa: B006
        if not done and step.startswith("Writing"):
            done.append(
                brainshape.segment_cohort(
                    study.atlases, [study.rows[1] | {"image": study.root / "1.nii.gz"}], study.out
                )
            )

    assert len(study.run(progress=run_on_one).scans) == 4


def test_corrected_labels_follow_the_collections_names(study):
    study.rows = study.rows[1:2]
    study.correct()
    study.run()
    brainshape.add(study.atlases, study.root / "0.nii.gz", label_names={1: "Alba"})
    assert study.run().scans[0].source and "Alba [1] mm3" in study.table()["b"]


def test_a_rerun_in_a_linked_copy_leaves_the_original(study):
    original, before = study.out, contents(study.out)
    study.out = shutil.copytree(original, study.root / "copy", copy_function=os.symlink)
    study.rows = study.rows[:1]
    study.run(k=1)
    assert contents(original) == before and list(study.table()) == ["007"]


def test_a_brain_mask_acts_as_for_one_scan_and_outdates_only_its_own(study, labelled):
    image = brainshape.read_image(study.root / "1.nii.gz")
    brain = brainshape.read_labels(study.out / "b" / "labels.nii.gz").voxels != 0
    study.rows = [row | {"Brain mask": "mask.nii" if row["id"] == "b" else ""} for row in study.rows]
    for erased in (3, 2):
        brain[: len(brain) // erased] = False
        brainshape.write(mask := brainshape.LabelMap(brain.view(np.uint8), image.grid), study.root / "mask.nii")
        labelled.clear()
        assert study.run().scans[1].columns == study.run().scans[1].columns == {"age": "21"}
        assert labelled == ["1.nii.gz"]
    found = brainshape.read_labels(study.out / "b" / "labels.nii.gz").voxels
    assert found[brain].any() and not found[~brain].any()
    np.testing.assert_array_equal(found, brainshape.segment(study.atlases, image, mask=mask).labels.voxels)


def test_a_brain_mask_that_is_empty_or_lies_elsewhere_skips_its_scan(study):
    grid = brainshape.read_image(study.root / "0.nii.gz").grid
    far = brainshape.Grid(grid.size, affine_matrix(1, 1000) @ grid.index_to_lps)
    brainshape.write(brainshape.LabelMap(np.zeros(grid.shape, np.uint8), grid), study.root / "empty.nii")
    brainshape.write(brainshape.LabelMap(np.ones(grid.shape, np.uint8), far), study.root / "far.nii")
    masks = "empty.nii", "far.nii", "", ""
    study.rows = [row | {"brain_mask": mask} for row, mask in zip(study.rows, masks, strict=True)]
    result = study.run()
    assert "empty.nii: the mask is empty" in result.skipped["007"] and list(study.table()) == IDS[2:]
    assert "far.nii: the mask does not lie on its image" in result.skipped["b"]
    assert codes(result) == ["earlier_results", "scan_skipped", "scan_skipped"]


@pytest.fixture
def contrasts(monkeypatch):
    """Whatever is labelled from now on has the contrast that is listed here under its file's name, or else T2."""
    found = {"0.nii.gz": "T1", "1.nii.gz": "T1"}

    def finish(job, target, *rest, real=stages.finish):
        labelled, contrast = real(job, target, *rest), found.get(os.path.basename(target.image.source), "T2")
        return labelled._replace(result=replace(labelled.result, contrast=contrast))

    for module in (stages, propagated):
        monkeypatch.setattr(module, "finish", finish)
    return found


def test_the_contrast_reaches_the_json_the_table_and_the_reports(study, contrasts):
    def run(*words):
        return run_cli(*words, "-k", 1, "--json").json

    contrasts["3.nii.gz"] = "unknown"
    for _ in range(2):  # the second run reads the records, and counts a correction
        scans = run("segment", study.atlases, study.root / "scans.csv", "-o", study.out)["scans"]
        assert [scan["contrast"] for scan in scans] == study.column("contrast") == ["T1", "T1", "T2", "unknown"]
        reports = [(study.out / scan["folder"] / "report.html").read_text(encoding="utf-8") for scan in scans]
        assert [">T1<" in report for report in reports] == [True, True, False, False] and "unknown" not in reports[3]
        study.correct()
    sheet = (study.out / "report.html").read_text(encoding="utf-8")
    assert scans[1]["source"] and [sheet.count(f"\N{MIDDLE DOT} {name}") for name in ("T1", "T2", "unk")] == [2, 1, 0]
    assert run("segment", study.atlases, study.root / "0.nii.gz", "-o", study.root / "one")["contrast"] == "T1"
    brainshape.add(study.atlases, study.root / "2.nii.gz")
    assert run("propagate", study.atlases, "-o", study.root / "all")["scans"][-1]["contrast"] == "T2"


def test_the_contrast_can_be_tested_but_not_edited(study, contrasts):
    study.run(k=1)
    study.set("b", contrast="FLAIR")
    assert "--contrast" in said(study.run(k=1).scans[1], "edit_ignored")
    assert study.column("contrast") == ["T1", "T1", "T2", "T2"] and "edit_ignored" not in codes(study.run(k=1))
    region = brainshape.compare(study.out, test="contrast").regions[0]
    mm3 = np.array(study.column(f"{region.name} [{region.label}] mm3"), float)
    assert (region.group, region.reference) == ("T2", "T1")
    assert region.effect == pytest.approx(mm3[2:].mean() - mm3[:2].mean())


def test_a_users_own_contrast_keeps_its_name_and_its_edits(study):
    ours = study.column("contrast")
    study.rows = [row | {"Contrast": "none"} for row in study.rows]
    study.run()
    study.set("b", Contrast="gadolinium")
    study.edit(lambda row: {name: cell for name, cell in row.items() if name != "brainshape_contrast"})
    assert "edit_ignored" not in codes(study.run()) and study.column("brainshape_contrast") == ours
    assert study.column("Contrast") == ["none", "gadolinium", "none", "none"]


def test_our_contrast_stays_ours_without_the_hidden_table(study):
    before = (study.out / "volumes.csv").read_bytes()
    (study.out / ".table.json").unlink()
    assert study.run().remarks == () and (study.out / "volumes.csv").read_bytes() == before


def test_doubts_reach_the_table_and_can_be_set_by_hand(study, monkeypatch):
    def doubt(found):
        if found.target.image.source.endswith("1.nii.gz"):
            yield Remark("damage", "It has a cavity.", "check", (first, 9999))  # the second is wholly gone

    first = study.run().scans[0].volumes[0].label
    monkeypatch.setattr(finish, "CHECKS", (doubt,))
    for _ in range(2):  # the second run reads the records
        scans = study.run(k=1).scans
        assert study.column("doubtful") == ["", f"{first} 9999", "", ""]
        assert [[row.label for row in scan.volumes if row.doubtful] for scan in scans] == [[], [first, 9999], [], []]
    study.set("b", doubtful="")
    study.set("007", doubtful=f"{first}, 9999")
    assert [scan.volumes[0].doubtful for scan in study.run(k=1).scans] == [True, False, False, False]
    study.set("b", doubtful="the left one")
    assert_refused(run_cli("compare", study.out, "--test", "age", "-o", study.root / "x"), "'the left one' for b")
    assert "edit_ignored" in codes(study.run(k=1)) and study.column("doubtful")[0] == f"{first} 9999"
