"""Yearly rates for people by visits."""

import csv
import shutil

import numpy as np
import pytest
from support import assert_refused, contents, run_cli

import brainshape
from brainshape._core.grid import affine_matrix
from brainshape._files.cohorts.scan_lists import ScanFiles
from brainshape._workflows.studies.visit_lists import people_in


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Scan date", ["2022-01-01", "20200101"]),
        ("months_since_baseline", ["24", "0"]),
        ("age", ["72,5", "70,5"]),
        ("session", ["ses-M24", "ses-bl"]),
    ],
)
def test_visits_are_timed_and_put_in_order(heading, cells):
    scans = [ScanFiles(str(n), n, columns={"subject": "p", heading: cell}) for n, cell in enumerate(cells)]
    (person,), skipped = people_in("table", [*scans, ScanFiles("lone", 3)])
    assert [one.id for one in person.visits] == ["1", "0"] and person.years == pytest.approx([0, 2], abs=0.01)
    assert list(skipped) == ["lone"]


def test_rates_are_found_resumed_and_compared(shared_collection, cohort, tmp_path):
    """Every other person's brain shrinks by 2% a year. Its outline is not trusted, so a third of that is missed."""
    lines, out = ["subject,image,years,group"], tmp_path / "out"
    for n in range(4):
        image = brainshape.read_image(cohort / f"atlas{n + 1}.nii.gz")
        shutil.copy(cohort / f"atlas{n + 1}.nii.gz", tmp_path / f"{n}_0.nii.gz")
        shrunk = image.grid.index_to_lps @ affine_matrix(0.98 ** (n % 2 * 2 / 3))
        brainshape.write(
            brainshape.Image(image.voxels + n, brainshape.Grid(image.grid.size, shrunk)), tmp_path / f"{n}_2.nii.gz"
        )
        lines += [f"p{n},{n}_{years}.nii.gz,{years},{'AB'[n % 2]}" for years in (2, 0)]
    (table := tmp_path / "visits.csv").write_text("\n".join(lines))
    assert len(run_cli("change", shared_collection, table, "-o", out, "--json").json["people"]) == 4
    rows = list(csv.DictReader((out / "rates.csv").read_text(encoding="utf-8").splitlines()))
    np.testing.assert_allclose([float(row["Whole brain (all labels) %/year"]) for row in rows], [0, -2] * 2, atol=0.8)
    written, before = (out / "p1" / "change.csv").stat().st_mtime_ns, contents(out)
    brainshape.change_cohort(shared_collection, table, out)
    assert (out / "p1" / "change.csv").stat().st_mtime_ns == written and contents(out) == before
    regions = brainshape.compare(out, tmp_path / "groups", test="group").regions
    assert next(one.effect for one in regions if one.label is None) == pytest.approx(-2, abs=0.8)
    table.write_text("\n".join(line.rsplit(",", 2)[0] for line in lines))
    assert_refused(run_cli("change", shared_collection, table, "-o", out), "when the visits were")
