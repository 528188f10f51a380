"""The reports as a reader uses them."""

import io
import re
import shutil

import maps
import numpy as np
import PIL.Image
import pytest
from browser import opened
from support import run_cli, turn

import brainshape
from brainshape import Grid, Image, Label, LabelMap, Remark
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._methods.fusion.volumes import label_volumes
from brainshape._workflows.pipeline.finish import Labelled
from brainshape._workflows.pipeline.provenance import Provenance
from brainshape._workflows.pipeline.result import Segmentation
from brainshape._workflows.results.scan_report import segmentation_report

HOSTILE = "</script><img src=x onerror=alert(1)>'\"&amp;{{ 7 }}"
BALLS = {2**60 + 1: ("Left ball", (14, 0, 0), 7), 2: ("Right ball", (-14, 0, 0), 6), 3: (HOSTILE, (0, -12, 14), 4)}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Three balls in a large, oblique scan whose axes are exchanged and flipped."""
    linear = turn((1, 2, 3), 15)[:3, :3] @ np.diag([-1, 1.5, 1])[:, [2, 0, 1]]
    grid = Grid((150, 140, 110), affine_matrix(linear, -linear @ [75, 70, 55]))
    points_lps, voxels = apply_matrix(grid.index_to_lps, np.indices(grid.size).T), np.zeros(grid.shape, np.int64)
    for value, (_, centre, radius) in BALLS.items():
        voxels[np.linalg.norm(points_lps - centre, axis=-1) < radius] = value
    labels = LabelMap(voxels, grid, {value: Label(name, (255, 0, 0)) for value, (name, *_) in BALLS.items()})
    image, confidence = (
        Image(np.float32(70) - np.linalg.norm(points_lps, axis=-1).clip(0, 70), grid),
        Image(voxels * 0.0, grid),
    )
    warning = Remark("odd_sizes", HOSTILE, "check", [3])
    result = Segmentation(labels, confidence, label_volumes(labels, confidence), (), (warning,), "check")
    labelled = Labelled(result, image, Provenance("1", HOSTILE, [], "", "", "", "", {}), name=HOSTILE)
    (path := tmp_path_factory.mktemp("report") / "report.html").write_text(segmentation_report(labelled), "utf-8")
    return path


def name_at(page, plane, across, down=0.5):
    box = page.locator(f"[data-plane={plane}] canvas").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return readout(page)[0]


def readout(page):
    name, _, place = page.inner_text(".viewer output").rpartition("LPS ")
    return name.removesuffix(" · "), np.array(place.removesuffix(" mm").split(","), float)


def pixels(page, plane="Axial"):
    return np.asarray(PIL.Image.open(io.BytesIO(page.locator(f"[data-plane={plane}] canvas").screenshot())))[..., :3]


def red_share(page):
    shot = pixels(page).astype(int)
    return np.mean(shot[..., 0] > shot[..., 1] + 60)


def test_pointing_clicking_and_scrolling(browser, report):
    with opened(browser, report) as page:
        page.wait_for_selector(".ready")
        page.click("tr:has-text('ball')")
        assert readout(page)[0] == "Left ball" and np.allclose(readout(page)[1], (14, 0, 0), atol=1.5)
        assert page.locator("[data-plane=Axial] span").all_inner_texts() == list("RLAP")
        seen = np.array([[name_at(page, "Axial", x / 12, y / 8) for x in range(1, 12)] for y in range(3, 7)])
        left, right = (np.nonzero(seen == f"{side} ball")[1] for side in ("Left", "Right"))
        assert len(left) and len(right) and left.min() > 5 > right.max()  # small labels fill the view
        page.click(".warnings li")
        assert readout(page)[0] == HOSTILE
        name_at(page, "Axial", 0.5)
        before = readout(page)[1]
        for _ in range(3):
            page.mouse.wheel(0, -100)
        page.wait_for_timeout(100)
        name_at(page, "Axial", 0.501)
        assert (readout(page)[1] - before)[2] == pytest.approx(3, abs=1.1)


def test_fill_hide_zoom_and_pan(browser, report):
    with opened(browser, report) as page:
        page.wait_for_selector(".ready")
        outlined = red_share(page)
        page.keyboard.press("f")
        assert 0 < 3 * outlined < (filled := red_share(page))
        page.keyboard.press("-")
        assert red_share(page) == pytest.approx(filled / 2, rel=0.2)
        name_at(page, "Axial", 0.5)
        held = readout(page)[1]
        page.mouse.down()
        name_at(page, "Axial", 0.7)
        page.mouse.up()
        name_at(page, "Axial", 0.701)
        assert np.allclose(readout(page)[1], held, atol=1.6)
        page.keyboard.press("h")
        assert red_share(page) == 0


def test_users_text_stays_text_and_tables_sort(browser, report):
    with opened(browser, report) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE and not page.locator("img[src=x]").count()
        table = page.locator("section:has(h2:text('All structures')) table")
        for order in (1, -1):
            table.locator("th:has-text('Volume')").click()
            volumes = list(map(float, table.locator("td:nth-child(2)").all_inner_texts()))
            assert len(volumes) == 2 and volumes == sorted(volumes)[::order]


def test_there_are_pictures_without_scripts_and_in_print_and_it_fits_a_phone(browser, report):
    with opened(browser, report, java_script_enabled=False) as page:
        assert page.locator(".stills img:visible").count() == 3 and not page.locator("canvas:visible").count()
    with opened(browser, report, width=400) as page:
        page.wait_for_selector(".ready")
        assert page.evaluate("document.documentElement.scrollWidth") == 400
        page.emulate_media(media="print")
        assert page.locator(".stills img:visible").count() == 3 and not page.locator("canvas:visible").count()


@pytest.mark.parametrize("command", ["register", "change"])
def test_two_scans_blink(command, browser, cohort, collection, tmp_path):
    first = brainshape.read_image(cohort / "target.nii.gz")
    second = maps.moved(Image(first.voxels**1.3, first.grid), affine_matrix(1.0, 9))
    if command == "register":
        brainshape.register(first, second, tmp_path, method="rigid")
    else:
        brainshape.change(collection, [first, second], tmp_path)
    with opened(browser, tmp_path / "report.html") as page:
        page.wait_for_selector(".ready")
        page.keyboard.press("h")
        before = pixels(page)
        page.keyboard.press("b")
        assert 0.97 < np.corrcoef(before.ravel(), pixels(page).ravel())[0, 1] < 0.9999


def test_a_review_is_saved_and_obeyed(browser, cohort, collection, tmp_path):
    ids = ["007", '=a, "b"', HOSTILE, "d", "e", "f"]
    files = ["target", "atlas1", "atlas2", "atlas3", "atlas4", "target"]
    scans = [
        {"id": i, "image": cohort / f"{f}.nii.gz", "age": 90 - 9 * n}
        for n, (i, f) in enumerate(zip(ids, files, strict=True))
    ]

    def run(k=1):
        return brainshape.segment_cohort(collection, scans, tmp_path / "out", k=k, quality="fast")

    run()
    with opened(browser, tmp_path / "out/report.html") as page:
        page.select_option("[name=order]", label="By age")
        page.fill("[type=search]", "onerror")
        assert page.locator(".cards figure:visible").count() == 1
        page.fill("[type=search]", "")
        page.click("h1")
        for key in "ajjrarkr":  # from the youngest, with one decision changed
            page.keyboard.press(key)
        page.reload()
        assert "1 accepted, 3 rejected, 2 undecided" in page.inner_text("output")
        page.select_option("[name=show]", "undecided")
        assert sorted(page.locator(".cards figure:visible a").all_inner_texts()) == ["d", "e"]
        page.select_option("[name=show]", "reject")
        page.select_option("[name=order]", label="By age")
        page.keyboard.press("u")
        with page.expect_download() as download:
            page.click("[name=save]")
        shutil.copy(download.value.path(), tmp_path / "out" / download.value.suggested_filename)
    assert sorted(brainshape.compare(tmp_path / "out", test="age").left_out) == ids[:2]
    assert [scan.id for scan in run().scans if scan.qc == "fail"] == ids[:2]
    with opened(browser, tmp_path / "out/report.html") as page:
        assert "1 accepted, 2 rejected" in page.inner_text("output")
    assert [r.code for r in run(k=2).remarks if re.search("accepted.*: f", r)] == ["edit_overruled"]
    (tmp_path / "out/review.csv").unlink()
    assert "fail" not in [scan.qc for scan in run().scans]
    with opened(browser, tmp_path / "out/report.html") as page:
        assert "0 accepted, 0 rejected" in page.inner_text("output")


def test_a_search_shows_the_query_beside_its_matches(browser, cohort, shared_collection, tmp_path):
    found = run_cli(
        "search", shared_collection, cohort / "target.nii.gz", "--label", 11, "-k", 3, "-o", tmp_path, "--json"
    )
    with opened(browser, tmp_path / "report.html") as page:
        assert page.locator("td:nth-child(2)").all_inner_texts() == [one["id"] for one in found.json["matches"]]
        assert page.title() == "target" and page.locator("img").count() == 12 and "age" in page.inner_text("thead")


def test_a_charts_marks_have_tooltips(browser, shared_collection, tmp_path):
    brainshape.map_cohort(shared_collection, tmp_path)
    with opened(browser, tmp_path / "report.html") as page:
        assert sorted(text[:6] for text in page.locator("svg a title").all_text_contents()) == [
            f"atlas{n}" for n in (1, 2, 3, 4)
        ]
