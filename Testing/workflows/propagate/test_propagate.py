"""Flows along a chain of phantoms, each wrung a little further than the last, so that the ends do not match."""

import csv
import shutil
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from support import assert_refused, contents, mean_dice, run_cli

import brainshape
from brainshape import Cancelled, Image, InputError, LabelMap, read_image, read_labels
from brainshape._collection.store import Store
from brainshape._core.grid import apply_matrix, subgrid
from brainshape._files.images.formats import write_volume
from brainshape._files.points.landmarks import read_landmarks, write_landmarks
from brainshape._methods.fusion.votes import UNREACHED
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.derived import pairs
from brainshape._workflows.propagate import rounds, steps

LINKS, DEGREES = 4, 40
FAR = f"s{LINKS - 1}"


def wrung(points_lps, degrees):
    """Turned about the vertical, most at the brain's centre."""
    x, y, z = np.moveaxis(points_lps - [0, 17, 4], -1, 0)
    angle = np.radians(degrees) * np.exp(-(((x * x + y * y + z * z) / 55**2) ** 1.5))
    return np.stack([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle) + 17, z + 4], -1)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """At 4 mm: s0 to s3, each with its true _labels and .fcsv."""
    folder, fine = tmp_path_factory.mktemp("chain"), phantom(0, 3.0)
    grid = subgrid(fine.image.grid, [0, 0, 0], (42, 52, 45), 4 / 3)
    points_lps = apply_matrix(grid.index_to_lps, np.moveaxis(np.indices(grid.shape)[::-1], 0, -1))
    for n in range(LINKS):
        zyx = np.moveaxis(apply_matrix(fine.image.grid.lps_to_index, wrung(points_lps, n * DEGREES)), -1, 0)[::-1]
        labels = map_coordinates(fine.labels.voxels, zyx, order=0)
        write_volume(Image(map_coordinates(fine.image.voxels, zyx, order=1) * (labels > 0), grid), folder / f"s{n}.nii")
        write_volume(LabelMap(labels, grid), folder / f"s{n}_labels.nii")
        marks = replace(fine.landmarks, points_lps=wrung(fine.landmarks.points_lps, -n * DEGREES))
        write_landmarks(marks, folder / f"s{n}.fcsv")
    return folder


def add(collection, chain, *rows):
    """Rows are dictionaries. A cell is a file of the chain or an absolute path; the image defaults to the id's."""
    rows = [{"image": f"{row['id']}.nii"} | row for row in rows]
    with (chain / "table.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    brainshape.add(collection, chain / "table.csv")


@pytest.fixture(scope="module")
def finished(chain, tmp_path_factory):
    """A collection of the chain with s0 labelled, and what the default flow made of it in `out`."""
    folder = tmp_path_factory.mktemp("finished")
    add(folder / "study", chain, {"id": "s0", "labels": "s0_labels.nii"}, *({"id": f"s{n}"} for n in range(1, LINKS)))
    brainshape.propagate(folder / "study", folder / "out", neighbours=1, threads=2)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """A test's own copy, with every pair cached."""
    return shutil.copytree(finished / "study", tmp_path / "study")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def work(monkeypatch):
    """Lists that note the pairs registered and the scans solved."""
    done = namedtuple("Work", "pairs solved")([], [])
    register, solve = pairs.register_pair, steps._solve
    monkeypatch.setattr(
        pairs, "register_pair", lambda a, b, *r: done.pairs.append({a.key, b.key}) or register(a, b, *r)
    )
    monkeypatch.setattr(steps, "_solve", lambda step, bar: done.solved.append(step.record.id) or solve(step, bar))
    return done


def voxels(path):
    return read_image(path).voxels


def dice(out, chain, scan_id):
    return mean_dice(read_labels(out / scan_id / "labels.nii.gz"), read_labels(chain / f"{scan_id}_labels.nii"))


def keep(study, *ids):
    brainshape.remove(study, [scan.id for scan in brainshape.list_scans(study) if scan.id not in ids])


def written(tmp_path, chain, name, array):
    write_volume(Image(array, read_labels(chain / "s0_labels.nii").grid), tmp_path / f"{name}.nii")
    return tmp_path / f"{name}.nii"


@pytest.mark.parametrize("fusion", ["patch", "gif"])
def test_the_far_end_is_reached_through_the_chain(study, chain, tmp_path, out, fusion):
    brainshape.propagate(study, tmp_path / "direct", neighbours=0, fusion=fusion)
    result = brainshape.propagate(study, out, neighbours=1, fusion=fusion)
    brain = voxels(chain / f"{FAR}_labels.nii") > 0
    hops = voxels(out / FAR / "steps.nii.gz")[brain]
    assert np.mean((hops > 1) & (hops != UNREACHED)) > 0.4 and result.scans[-1].indirect > 0.4
    assert set(np.unique(voxels(tmp_path / "direct" / FAR / "steps.nii.gz"))) <= {1, UNREACHED}
    assert dice(out, chain, FAR) > dice(tmp_path / "direct", chain, FAR) + 0.2
    assert not any("rounds" in warning for warning in result.warnings)
    assert dice(out, chain, "s0") == 1 and not voxels(out / "s0" / "steps.nii.gz").any()


def test_detours_alone_improve_on_the_direct_votes(study, chain, tmp_path, out, monkeypatch):
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 0)
    brainshape.propagate(study, tmp_path / "direct", neighbours=0)
    result = brainshape.propagate(study, out, neighbours=1)
    gains = {scan: dice(out, chain, scan) - dice(tmp_path / "direct", chain, scan) for scan in ("s2", FAR)}
    # The far end's direct map goes astray, and its Dice gains 0.2. That of s2 is sound, and must come to no harm.
    assert gains[FAR] > 0.05 and gains["s2"] > -0.002
    assert any("stopped after 0 rounds" in warning and FAR in warning for warning in result.warnings)


def test_detours_improve_on_sound_maps_of_real_scans(data, tmp_path):
    folder, study = data / "hippocampus", tmp_path / "study"
    source, *targets = list(csv.DictReader((folder / "atlases.csv").read_text("utf-8").splitlines()))[:11]
    brainshape.add(study, [(folder / source["image"], folder / source["labels"])])
    brainshape.add(study, [{"id": row["id"], "image": folder / row["image"]} for row in targets])
    scores = []
    for neighbours in (0, 5):
        brainshape.propagate(study, out := tmp_path / str(neighbours), neighbours=neighbours)
        files = ((out / row["id"] / "labels.nii.gz", folder / row["labels"]) for row in targets)
        scores.append(np.mean([mean_dice(*map(read_labels, pair)) for pair in files]))
    assert scores[1] > scores[0] + 0.01


def test_a_source_of_one_small_structure_reaches_the_far_end(chain, tmp_path, out):
    grid = read_labels(chain / "s0_labels.nii").grid
    points_lps = apply_matrix(grid.index_to_lps, np.moveaxis(np.indices(grid.shape)[::-1], 0, -1))
    own_mm, far_mm = (np.linalg.norm(wrung(points_lps, n * DEGREES) - [22, 17, 4], axis=-1) for n in (0, LINKS - 1))
    drawn = {
        "labels": written(tmp_path, chain, "ball", own_mm < 8),
        "coverage": written(tmp_path, chain, "c", own_mm < 11),
    }
    add(tmp_path / "study", chain, {"id": "s0", **drawn}, *({"id": f"s{n}"} for n in range(1, LINKS)))
    brainshape.propagate(tmp_path / "study", out, neighbours=1, fusion="majority")
    found, true = voxels(out / FAR / "labels.nii.gz") == 1, far_mm < 8
    assert 2 * np.sum(found & true) / (found.sum() + true.sum()) > 0.5


def test_direct_steps_are_what_segment_gives(study, chain, out):
    brainshape.propagate(study, out, neighbours=0)
    alone = brainshape.segment(study, chain / "s2.nii")
    np.testing.assert_array_equal(voxels(out / "s2" / "labels.nii.gz"), alone.labels.voxels)
    rows = list(csv.DictReader((out / "volumes.csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == [f"s{n}" for n in range(LINKS)]
    assert float(rows[2]["Label 1 [1] mm3"]) == pytest.approx(64 * np.sum(alone.labels.voxels == 1), rel=1e-4)


@pytest.mark.parametrize("fusion", ["patch", "gif"])
def test_every_kind_of_information_arrives(study, chain, tmp_path, out, fusion):
    keep(study, "s0", "s1", "s2")
    source, truth = voxels(chain / "s0_labels.nii"), voxels(chain / "s1_labels.nii")
    row = {
        "id": "s0",
        "landmarks": "s0.fcsv",
        "labels:tens": written(tmp_path, chain, "tens", source.astype(np.int16) * -10),
        "mask:white": written(tmp_path, chain, "white", np.isin(source, (1, 2))),
        "mask:lesion": written(tmp_path, chain, "lesion", 0 * source),
        "map:t1": written(tmp_path, chain, "t1", voxels(chain / "s0.nii") - 2000),
        "probability:p": tmp_path / "white.nii",
    }
    add(study, chain, row)
    brainshape.propagate(study, out, fusion=fusion)
    found, brain, white = out / "s1", truth > 0, np.isin(truth, (1, 2))
    np.testing.assert_array_equal(voxels(found / "tens.nii.gz") / -10, voxels(found / "labels.nii.gz"))
    assert np.mean(voxels(found / "white.nii.gz")[brain] == white[brain]) > 0.85
    assert not voxels(found / "lesion.nii.gz").any()
    error = voxels(found / "t1.nii.gz") + 2000 - voxels(chain / "s1.nii")
    assert np.median(np.abs(error[brain])) < 0.06 * voxels(chain / "s1.nii")[white].mean()
    p = voxels(found / "p.nii.gz")
    assert 0 <= p.min() < p.max() <= 1 and p[white].mean() > 0.75 and p[brain & ~white].mean() < 0.2
    start, moved, true = map(read_landmarks, (chain / "s0.fcsv", found / "landmarks.mrk.json", chain / "s1.fcsv"))
    before_mm, after_mm = (np.linalg.norm(one.points_lps - true.points_lps, axis=1).mean() for one in (start, moved))
    assert moved.names == true.names and after_mm < 3 < before_mm / 2
    assert {"t1_steps.nii.gz", "white_confidence.nii.gz"} <= set(contents(found))


def test_nothing_outside_a_coverage_counts(study, chain, tmp_path, out):
    keep(study, "s0", "s1", "s2")
    source = voxels(chain / "s0_labels.nii")
    height = np.indices(source.shape)[0]
    lower = written(tmp_path, chain, "lower", height < 24)
    row = {"id": "s0", "coverage": lower, "coverage:m": lower}
    row["labels"] = written(tmp_path, chain, "labels", np.where(height < 24, source, 99))
    row["map:m"] = written(tmp_path, chain, "m", np.where(height < 24, 5.0, 1000.0))
    add(study, chain, row)
    result = brainshape.propagate(study, out)
    for scan in result.scans:
        labels, hops, numbers = (voxels(out / scan.id / f"{name}.nii.gz") for name in ("labels", "steps", "m"))
        brain = voxels(chain / f"{scan.id}_labels.nii") > 0
        assert 99 not in labels and numbers.max() == pytest.approx(5)
        assert np.mean(hops[brain & (height > 27)] == UNREACHED) > 0.99 and hops[brain & (height < 20)].max() < 9
        assert 0.3 < scan.unreached < 0.7 and "reaches" in scan.warnings[0]
        assert not any("very scan" in warning for warning in scan.warnings)
    np.testing.assert_array_equal(voxels(out / "s0" / "labels.nii.gz")[:24], source[:24])


def test_partial_sources_complete_each_other(study, chain, tmp_path, out):
    keep(study, "s0", "s1")
    height, rows = np.indices(voxels(chain / "s0.nii").shape)[0], []
    for name, covered, placed in (("s0", height < 27, np.s_[:6]), ("s1", height > 20, np.s_[6:])):
        marks = read_landmarks(chain / f"{name}.fcsv")
        write_landmarks(type(marks)(marks.names[placed], marks.points_lps[placed]), tmp_path / f"{name}.fcsv")
        row = {"id": name, "labels": f"{name}_labels.nii", "landmarks": tmp_path / f"{name}.fcsv"}
        rows.append(row | {"coverage": written(tmp_path, chain, name, covered)})
    add(study, chain, *rows)
    result = brainshape.propagate(study, out, neighbours=0)
    assert max(scan.unreached for scan in result.scans) < 0.01 and dice(out, chain, "s0") > 0.8
    hops = voxels(out / "s0" / "steps.nii.gz")
    assert not hops[:27].any() and np.median(hops[27:]) == 1
    marks = read_landmarks(out / "s0" / "landmarks.mrk.json")
    assert marks.placed.all() and all(text.startswith("steps: 0") for text in marks.descriptions[:6])
    assert all(text.startswith("steps: 1; ") and " mm" in text for text in marks.descriptions[6:])


def test_only_what_a_change_outdates_is_done_again(study, finished, chain, tmp_path, out, work):
    shutil.copytree(finished / "out", out)
    stamps = {file: file.stat().st_mtime_ns for file in out.glob("s*/*")}
    brainshape.propagate(study, out, neighbours=1)
    assert work == ([], []) and stamps == {file: file.stat().st_mtime_ns for file in stamps}

    brainshape.propagate(study, out, neighbours=0)
    work.solved.clear()
    add(study, chain, {"id": "new", "image": written(tmp_path, chain, "new", voxels(chain / "s1.nii") ** 1.1)})
    brainshape.propagate(study, out, neighbours=0)
    assert work.solved == ["new"] and len(work.pairs) == 1
    brainshape.propagate(study, out, neighbours=1)
    assert all(Store(study).record("new").image in pair for pair in work.pairs)

    work.pairs.clear()
    add(study, chain, {"id": "s0", "labels": written(tmp_path, chain, "two", 2 * voxels(chain / "s0_labels.nii"))})
    brainshape.propagate(study, out, neighbours=1)
    assert not work.pairs and voxels(out / FAR / "labels.nii.gz").max() == 48


def test_a_cancelled_job_resumes_to_the_same_result_on_other_threads(study, finished, out, work):
    shutil.rmtree(study / "cache")

    def cancel(fraction, step):
        if step.startswith("Passing") and len(work.solved) >= LINKS:
            raise Cancelled

    with pytest.raises(Cancelled):
        brainshape.propagate(study, out, neighbours=1, threads=1, progress=cancel)
    assert not out.exists()
    work.pairs.clear()
    brainshape.propagate(study, out, neighbours=1, threads=1)
    assert not work.pairs and contents(out) == contents(finished / "out")


@pytest.mark.parametrize("pattern", ["volumes/{}*", "[vd]*/{}*"])
def test_an_unreadable_scan_is_skipped_and_named(study, out, pattern):
    for file in study.glob(pattern.format(Store(study).record(FAR).image)):
        file.write_bytes(b"damaged")
    result = run_cli("propagate", study, "-o", out, "--neighbours", 0, "--json").json
    assert list(result["skipped"]) == [FAR] and FAR in result["warnings"][0]
    assert len(result["scans"]) == LINKS - 1 and not (out / FAR).exists()


def test_a_scan_that_nothing_reaches_is_marked(study, chain, tmp_path, out):
    keep(study, "s0", "s1")
    noise = written(tmp_path, chain, "noise", np.random.default_rng(0).uniform(100, 900, (45, 52, 42)))
    add(study, chain, {"id": "noise", "image": noise})
    result = brainshape.propagate(study, out)
    assert [scan.unreached == 1 for scan in result.scans] == [False, False, True]
    assert any("Nothing reaches 'noise'" in warning for warning in result.warnings)
    assert (voxels(out / "noise" / "steps.nii.gz") == UNREACHED).all() and voxels(out / "noise" / "labels.nii.gz").any()


def test_too_little_disk_is_refused_at_once(study, out, work, monkeypatch):
    before, usage = contents(study), shutil.disk_usage(study)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=2_000_000))
    assert_refused(run_cli("propagate", study, "-o", out, "--fusion", "gif"), "Free some disk space")
    assert work == ([], []) and contents(study) == before


def test_nothing_to_carry_is_refused(study, out):
    assert_refused(run_cli("propagate", study, "-o", out, "--name", "fa"), "'fa' is not known")
    brainshape.remove(study, "s0")
    assert_refused(run_cli("propagate", study, "-o", out), "no scan in it has labels")


def test_any_id_or_name_gets_its_own_place_in_the_output(study, chain, tmp_path, out):
    keep(study, "s0", "s1")
    ids = ["../up", "S1", "report.html", "CON", "<script>é"]
    add(study, chain, {"id": "s0", "mask:../m": "s0_labels.nii"}, *({"id": i, "image": "s1.nii"} for i in ids))
    result = brainshape.propagate(study, out, neighbours=0)
    assert len({scan.folder.casefold() for scan in result.scans}) == 2 + len(ids)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "study"]
    for scan in result.scans:
        assert (out / scan.folder).parent == out and (out / scan.folder / "_..%2Fm.nii.gz").is_file()
    assert not any("<script>é" in page.read_text(encoding="utf-8") for page in out.rglob("*.html") if page.is_file())


def test_segment_can_use_the_propagated_scans(study, chain, tmp_path):
    target, truth = chain / f"{FAR}.nii", read_labels(chain / f"{FAR}_labels.nii")
    helped = brainshape.segment(study, target, propagated=True)
    assert {atlas.id for atlas in helped.atlases} == {"s0", *(f"s{n} (propagated)" for n in range(1, LINKS - 1))}
    assert mean_dice(helped.labels, truth) > mean_dice(brainshape.segment(study, target).labels, truth) + 0.2
    add(study, chain, {"id": "s1", "labels": "s1_labels.nii"})
    with pytest.raises(InputError, match="present atlases"):
        brainshape.segment(study, target, propagated=True)


def test_it_warns_that_label_sets_differ_as_segment_does(study, chain, tmp_path, out):
    keep(study, "s0", "s1", "s2")
    labels = voxels(chain / "s1_labels.nii")
    add(study, chain, {"id": "s1", "labels": written(tmp_path, chain, "fewer", labels * (labels != 3))})
    result, alone = brainshape.propagate(study, out, neighbours=0), brainshape.segment(study, chain / "s2.nii")
    for found in (result, result.scans[2], alone):
        (remark,) = (remark for remark in found.warnings if remark.code == "label_sets_differ")
        assert 3 in remark.labels
