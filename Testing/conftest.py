"""Fixtures for all tests. Those of session scope are shared, so tests must not change them."""

import os
import shutil

import pytest

# The tests start hundreds of processes. These spare each one compiling the library, and spinning up idle threads.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

pytest.register_assert_rewrite("support")

import harder  # noqa: E402
from support import data_folder, ixi_head  # noqa: E402

import brainshape  # noqa: E402
from brainshape._core.progress import SILENT  # noqa: E402
from brainshape._core.resample import resample  # noqa: E402


@pytest.fixture(scope="session")
def data():
    """The folder of real scans. CI must have it, so that a skip cannot pass for a pass."""
    folder = data_folder()
    if not (folder / "miccai2012").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"There are no real scans in {folder}; set BRAINSHAPE_DATA")
    return folder


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Phantoms at 3 mm: atlas1 to atlas4 and target, each with _labels and .mrk.json; atlases.csv and names.csv."""
    from brainshape._workflows.segment.demo import write_cohort

    folder = tmp_path_factory.mktemp("cohort")
    write_cohort(folder, 4, SILENT, spacing_mm=3.0)
    return folder


@pytest.fixture(scope="session")
def shared_collection(cohort, tmp_path_factory):
    """The cohort's atlases, with nothing cached. To change it or to segment from it, take `collection`."""
    folder = tmp_path_factory.mktemp("shared") / "collection"
    brainshape.add(folder, cohort / "atlases.csv", label_names=cohort / "names.csv")
    return folder


@pytest.fixture(scope="session")
def coarse(tmp_path_factory):
    """As `cohort`, at 8 mm, for tests of files and not of accuracy."""
    from brainshape._workflows.segment.demo import write_cohort

    folder = tmp_path_factory.mktemp("coarse")
    write_cohort(folder, 4, SILENT, spacing_mm=8.0)
    return folder


@pytest.fixture(scope="session")
def real_brains(data):
    """Four stripped brains at 2 mm, each as its image and its manual labels. The first three are `real_atlases`."""
    files = [[data / "miccai2012" / f"{n}_{kind}.nii.gz" for kind in ("SS", "glm")] for n in (1000, 1001, 1002, 1003)]
    images = [harder.averaged(brainshape.read_image(image), 2, 2, 2) for image, _ in files]
    return [(one, resample(brainshape.read_labels(pair[1]), one.grid)) for one, pair in zip(images, files, strict=True)]


@pytest.fixture(scope="session")
def real_atlases(data, real_brains, tmp_path_factory):
    """A collection to label from. To add to it, take `real_collection`."""
    folder = tmp_path_factory.mktemp("real") / "atlases"
    brainshape.add(folder, real_brains[:3], label_names=data / "miccai2012" / "label-names.csv")
    return folder


@pytest.fixture
def real_collection(real_atlases, tmp_path):
    return shutil.copytree(real_atlases, tmp_path / "real", ignore=shutil.ignore_patterns("cache"))


@pytest.fixture(scope="session")
def real_head(data):
    """A head of 68 years that the network was not trained on, and DLMUSE's automatic labels of it."""
    return ixi_head("IXI072")


@pytest.fixture
def collection(shared_collection, tmp_path):
    """A test's own copy of `shared_collection`, without the registrations that other tests have left in that."""
    return shutil.copytree(shared_collection, tmp_path / "collection", ignore=shutil.ignore_patterns("cache"))
