"""Regions, conditions and the shortlist."""

import shutil

import numpy as np
import pytest
from support import assert_refused, run_cli

import brainshape
from brainshape import Image, InputError, LabelMap
from brainshape._collection.catalogue import Record
from brainshape._collection.store import Store
from brainshape._core.grid import apply_matrix
from brainshape._methods.search.codebook import learn_codebook
from brainshape._methods.search.edges import Edges
from brainshape._methods.search.matching import similarities
from brainshape._methods.search.pyramid import describe
from brainshape._methods.search.regions import region_similarities
from brainshape._workflows.derived import search_index
from brainshape._workflows.inputs.conditions import filtered


def test_a_region_scores_as_if_there_were_no_edges_outside_it():
    random, shape = np.random.default_rng(0), (16, 16, 16)
    places = [np.argwhere(random.random(shape) < share).astype(np.int16) for share in (0.3, 0.2, 0.5)]
    scans = [Edges(ijk, random.normal(size=(len(ijk), 5)).astype(np.float32), shape) for ijk in places]
    codebook, region = learn_codebook(scans, 3), random.random((8, 8, 8)) < 0.2

    def cut(edges):
        inside = region[tuple(edges.indices_ijk.T[::-1] // 2)]
        return Edges(edges.indices_ijk[inside], edges.features[inside], shape)

    whole, parts = (np.array([describe(e, codebook, 4) for e in group]) for group in (scans, map(cut, scans)))
    found = region_similarities(whole[0], whole, 3, 4, np.arange(3), region)
    np.testing.assert_allclose(found, similarities(parts[0], parts, 3, 4), atol=0.002)


def test_each_half_of_a_chimera_finds_its_own_scan(shared_collection, cohort):
    first = brainshape.read_image(cohort / "atlas1.nii.gz")
    second = brainshape.export(shared_collection, "atlas3", align_to=first).image
    middle = first.grid.size[0] // 2
    low = np.broadcast_to(np.arange(first.grid.size[0]) < middle, first.grid.shape)
    chimera = Image(np.where(low, first.voxels, second.voxels), first.grid)
    box = apply_matrix(first.grid.index_to_lps, [(middle + 3, 0, 0), first.grid.size]).ravel()
    by_mask = brainshape.search(shared_collection, chimera, mask=LabelMap(low.astype(np.uint8), first.grid))
    by_box = brainshape.search(shared_collection, chimera, box=box)
    assert (by_mask.matches[0].id, by_box.matches[0].id) == ("atlas1", "atlas3")


def test_a_label_is_given_by_value_or_name(shared_collection, cohort):
    value, known = max(Store(shared_collection).catalogue.label_names.items())
    query = cohort / "atlas2.nii.gz"
    by_value, by_name, whole = (
        brainshape.search(shared_collection, query, label=label).matches for label in (value, known.name.upper(), ())
    )
    assert by_value == by_name != whole
    assert (by_value[0].id, by_value[0].similarity) == ("atlas2", 1)


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [(["age>=60"], "bc"), (["age < 60"], "a"), (["age=60.0"], "b"), (["sex!=M"], "ac"), (["sex=F", "age>9"], "c")],
)
def test_conditions(conditions, expected):
    columns = [{"age": "9", "sex": "F"}, {"age": "60", "sex": "M"}, {"age": "100", "sex": "F"}, {"age": "n/a"}]
    records = [Record(name, "", columns=own) for name, own in zip("abcd", columns, strict=True)]
    assert "".join(record.id for record in filtered(records, conditions)) == expected


def test_only_scans_that_meet_the_conditions_match(shared_collection, cohort):
    matches = brainshape.search(shared_collection, cohort / "atlas1.nii.gz", where="age=48").matches
    assert [match.id for match in matches] == ["atlas3"]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["--where", "height>2"], "no column 'height'"),
        (["--where", "age>200"], "no scan has age>200"),
        (["--where", "age"], "not a condition"),
        (["--where", "age>old"], "not a number"),
        (["--label", "Spleen"], "no label named"),
        (["--label", 999], "label 999"),
        (["--box", 0, 0, 0, 9, 0, 9], "empty"),
        (["--box", 900, 900, -900, 990, 990, -990], "outside"),
    ],
)
def test_bad_options_are_refused(shared_collection, cohort, words, phrase):
    assert_refused(run_cli("search", shared_collection, cohort / "atlas1.nii.gz", *words), phrase)


def test_an_empty_mask_is_refused(shared_collection, cohort):
    image = brainshape.read_image(cohort / "atlas1.nii.gz")
    with pytest.raises(InputError, match="empty"):
        brainshape.search(shared_collection, image, mask=LabelMap(np.zeros(image.grid.shape, np.uint8), image.grid))


def test_a_stranger_is_matched_and_labelled_with_a_warning(collection, cohort):
    image = brainshape.read_image(cohort / "target.nii.gz")
    assert not brainshape.search(collection, image).warnings
    k, j, i = np.indices(image.grid.shape) // 4
    stranger = Image((image.voxels > image.voxels.mean()) * (100 + 100 * ((i + j + k) % 2)), image.grid)
    result = brainshape.search(collection, stranger)
    assert len(result.matches) == 4 and "unlike any" in result.warnings[0]
    labelled = brainshape.segment(collection, stranger, k=1, contrast="same")
    assert result.warnings[0].code in [one.code for one in labelled.warnings]
    assert brainshape.segment(collection, stranger).qc != "pass"


@pytest.fixture
def large(collection, cohort, tmp_path, monkeypatch):
    """With more scans than the shortlist takes."""
    monkeypatch.setattr(search_index, "SHORTLIST", 2)
    monkeypatch.setattr(search_index, "_SHORTLIST_PER_MATCH", 1)
    monkeypatch.setattr(search_index, "_MAPPED_ROWS", 2)
    brainshape.add(collection, shutil.copy(cohort / "target.nii.gz", tmp_path))
    return collection


def test_the_shortlist_finds_the_exact_match_with_or_without_its_file(large, cohort):
    def best(**options):
        return brainshape.search(large, cohort / "atlas3.nii.gz", k=1, where="id!=atlas3", **options).matches

    assert best() == best(exact=True)
    (file,) = large.glob("index/*.coarse")
    whole = file.read_bytes()
    file.write_bytes(whole[:-9])
    assert best() == best(exact=True)
    brainshape.add(large, cohort / "atlas1.nii.gz")
    assert file.read_bytes() == whole
    key = Store(large).record("atlas2").image.encode()
    brainshape.remove(large, "atlas2")
    assert key in whole and key not in file.read_bytes()


def test_the_shortlist_heeds_the_warps_unless_many_are_lacking(large, cohort):
    query, store = cohort / "atlas3.nii.gz", Store(large)
    options = {"k": 1, "where": "id!=atlas3"}
    worst = brainshape.search(large, query, where="id!=atlas3", measure="edges").matches[-1].id
    index = search_index.SearchIndex(store, store.catalogue)
    index.warp_file.path.unlink()
    index.keep_warp(store.record(worst), index.stored_warp(store.record("atlas3")))
    found = brainshape.search(large, query, **options)
    assert found == brainshape.search(large, query, exact=True, **options)
    assert found.matches[0].id == worst and not found.warnings

    for path in large.glob("derived/*warp*"):
        path.unlink()
    (warning,) = brainshape.search(large, query, **options).warnings
    assert "may have been missed" in warning and len(list(large.glob("derived/*warp*"))) == 3
    brainshape.reindex(large)
    assert not brainshape.search(large, query, **options).warnings


def test_a_large_collection_is_searched_without_opening_a_file_for_each_scan(large, cohort):
    expected = brainshape.search(large, cohort / "atlas3.nii.gz", k=2)
    store = Store(large)
    own = search_index.SearchIndex(store, store.catalogue).warp_name(store.record("atlas3"))
    for path in large.glob("derived/*warp*"):
        if path.stem != own:
            path.unlink()
    assert brainshape.search(large, cohort / "atlas3.nii.gz", k=2) == expected
    assert len(list(large.glob("derived/*warp*"))) == 1


@pytest.mark.parametrize("mend", ["check", "add"])
def test_warps_that_an_earlier_release_kept_apart_are_gathered(large, cohort, mend):
    (file,) = large.glob("index/*.warps")
    whole, expected = file.read_bytes(), brainshape.search(large, cohort / "atlas3.nii.gz", k=2)
    file.unlink()
    assert brainshape.search(large, cohort / "atlas3.nii.gz", k=2) == expected
    brainshape.check(large) if mend == "check" else brainshape.add(large, cohort / "atlas1.nii.gz")
    assert file.read_bytes() == whole


def test_a_damaged_copy_of_the_warps_is_passed_over_and_mended(large, cohort):
    (file,) = large.glob("index/*.warps")
    whole, expected = file.read_bytes(), brainshape.search(large, cohort / "atlas3.nii.gz", k=5)
    file.write_bytes(whole[:-2000] + bytes(2000))
    assert file.read_bytes() != whole and brainshape.search(large, cohort / "atlas3.nii.gz", k=5) == expected
    brainshape.check(large)
    assert file.read_bytes() == whole


def test_a_removed_scan_leaves_no_warp_and_an_anchor_none_of_the_others(large):
    (file,), store = large.glob("index/*.warps"), Store(large)
    anchor, other = sorted(store.catalogue.scans.values(), key=lambda one: one.image != store.catalogue.index.anchor)[
        :2
    ]
    warp = search_index.SearchIndex(store, store.catalogue).stored_warp(other).tobytes()
    assert warp in file.read_bytes()
    brainshape.remove(large, other.id)
    assert warp not in file.read_bytes()
    brainshape.remove(large, anchor.id)
    assert not file.exists()


def test_damage_to_a_scan_that_does_not_match_is_noticed_and_mended(large, cohort):
    for file in (*large.glob("index/*.rows"), *large.glob("index/*.coarse")):
        whole = file.read_bytes()
        file.write_bytes(whole[:-9] + b"\xff" * 9)
        with pytest.raises(InputError, match="brainshape reindex"):
            brainshape.search(large, cohort / "atlas1.nii.gz", k=1)
        if file.suffix == ".rows":
            file.write_bytes(whole)
    brainshape.reindex(large)
    assert brainshape.search(large, cohort / "atlas1.nii.gz", k=1).matches[0].id == "atlas1"
