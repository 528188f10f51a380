"""Other programs' transforms. The tests against ANTs and NiftyReg run where their programs are on the PATH."""

import gzip
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from support import assert_refused, run_cli, turn

import brainshape
from brainshape import Grid, Image, InputError, Landmarks
from brainshape._core.grid import affine_matrix, apply_matrix

AFFINE = sitk.AffineTransform((1.03, 0.05, 0, -0.04, 0.98, 0.03, 0, -0.02, 1.01), (4, -5, 2), (-8, 5, 7))
needs_ants = pytest.mark.skipif(not shutil.which("antsApplyTransforms"), reason="ANTs is not on the PATH")


@pytest.fixture
def scans(coarse, tmp_path, monkeypatch):
    """fixed.nii and an oblique, left-handed moving.nii with other voxels, in the current folder."""
    monkeypatch.chdir(tmp_path)
    fixed, moving = (brainshape.read_image(coarse / f"{name}.nii.gz") for name in ("target", "atlas1"))
    mirror = affine_matrix([-1, 1, 1], [moving.grid.size[0] - 1, 0, 0])
    grid = Grid(moving.grid.size, turn((1, 2, 3), 9) @ affine_matrix(0.95) @ moving.grid.index_to_lps @ mirror)
    brainshape.write(Image(fixed.voxels.astype("f4"), fixed.grid), "fixed.nii")
    brainshape.write(Image(moving.voxels[..., ::-1].astype("f4"), grid), "moving.nii")
    return sitk.ReadImage("fixed.nii"), sitk.ReadImage("moving.nii")


def bspline(image):
    warp = sitk.BSplineTransformInitializer(image, [2, 2, 2])
    warp.SetParameters(np.random.default_rng(0).normal(0, 9, warp.GetNumberOfParameters()).tolist())
    return warp


def assert_alike(ours, theirs, share=1e-3):
    theirs = brainshape.read_image(theirs).voxels
    assert np.abs(brainshape.read_image(ours).voxels - theirs).mean() < share * theirs.mean()


@pytest.mark.parametrize("name", ["a.h5", "a.tfm", "old.tfm"])
def test_a_bspline_after_an_affine(name, scans):
    fixed, moving = scans
    sitk.WriteTransform(chain := sitk.CompositeTransform([AFFINE, bspline(fixed)]), name)
    if name == "old.tfm":
        Path(name).write_text(
            Path(name).read_text().replace("BSpline", "BSplineDeformable").replace("Affine", "Rigid3D")
        )
    assert_alike(brainshape.apply(name, moving, reference=fixed), sitk.Resample(moving, fixed, chain))
    point = Landmarks(["a"], [chain.TransformPoint((5, 6, 7))])
    assert np.allclose(brainshape.apply(name, point).points_lps, (5, 6, 7), atol=1e-3)


def test_transforms_that_do_not_say_how_they_combine_are_refused(scans):
    sitk.WriteTransform(sitk.CompositeTransform([AFFINE, AFFINE]), "a.tfm")
    Path("a.tfm").write_text(Path("a.tfm").read_text().replace("Transform: CompositeTransform_double_3_3", ""))
    with pytest.raises(InputError, match="how they combine"):
        brainshape.read_transform("a.tfm")


def test_our_files_for_ants_are_a_chain_both_ways(scans):
    transform = brainshape.register("fixed.nii", "moving.nii", ".", ants=True).transform
    there = ["1Warp.nii.gz", "0GenericAffine.mat"]
    run = run_cli("apply", *there, "moving.nii", "--reference", "fixed.nii", "-o", "a.nii")
    assert (run.code, run.stderr) == (0, "")
    assert_alike("a.nii", "warped.nii.gz")
    back = brainshape.apply(["[0GenericAffine.mat,1]", "1InverseWarp.nii.gz"], "fixed.nii", reference="moving.nii")
    assert_alike(back, transform.to_moving(scans[0]), 0.02)
    assert "order" in brainshape.apply(there[::-1], "moving.nii").notes[0]
    Path("cut.nii").write_bytes(gzip.decompress(Path(there[0]).read_bytes())[:-99])
    assert_refused(run_cli("apply", "cut.nii", "moving.nii", "-o", "a.nii"), "truncated")
    assert_refused(run_cli("apply", "fixed.nii", "moving.nii", "-o", "a.nii"), "not a displacement field")


@pytest.mark.parametrize("names", [("fixed.nii", "moving.nii"), ("moving.nii", "fixed.nii")])
def test_flirts_matrix_against_fslpy(names, scans):
    from fsl.data.image import Image as FslImage
    from fsl.transform.flirt import toFlirt

    flip, (fixed, moving) = np.diag([-1, -1, 1, 1]), names
    to_moving = affine_matrix(np.reshape(AFFINE.GetMatrix(), (3, 3)), AFFINE.TransformPoint((0, 0, 0)))
    np.savetxt(
        "a.mat", toFlirt(flip @ np.linalg.inv(to_moving) @ flip, FslImage(moving), FslImage(fixed), "world", "world")
    )
    moved = brainshape.apply("a.mat", moving, reference=fixed)
    assert_alike(moved, sitk.Resample(sitk.ReadImage(moving), sitk.ReadImage(fixed), AFFINE))
    assert "FLIRT" in moved.notes[0]
    assert_refused(run_cli("apply", "a.mat", moving, "-o", "a.nii"), "FLIRT", "--reference")


def by_ants(moving, fixed, *chain):
    words = ["-d", "3", "-i", moving, "-r", fixed, "-o", "ants.nii", *(w for link in chain for w in ("-t", link))]
    subprocess.run(["antsApplyTransforms", *words], check=True)
    return "ants.nii"


@needs_ants
def test_ants_applies_our_files(scans):
    transform = brainshape.register("fixed.nii", "moving.nii", ".", ants=True).transform
    for chain in (["1Warp.nii.gz", "0GenericAffine.mat"], ["transform.h5"]):
        assert_alike("warped.nii.gz", by_ants("moving.nii", "fixed.nii", *chain))
    back = by_ants("fixed.nii", "moving.nii", "[0GenericAffine.mat,1]", "1InverseWarp.nii.gz")
    assert_alike(transform.to_moving(scans[0]), back, 0.02)


@needs_ants
@pytest.mark.parametrize("precision", ["0", "1"])
def test_we_apply_the_files_of_ants(precision, scans):
    stage = "-t {} -m MeanSquares[fixed.nii,moving.nii] -c 20 -s 1 -f 1"
    words = f"-d 3 --float {precision} -o x {stage.format('Affine[0.1]')} {stage.format('SyN[0.2]')}".split()
    subprocess.run(["antsRegistration", *words], check=True)
    for moving, fixed, *chain in (
        ("moving.nii", "fixed.nii", "x1Warp.nii.gz", "x0GenericAffine.mat"),
        ("fixed.nii", "moving.nii", "[x0GenericAffine.mat,1]", "x1InverseWarp.nii.gz"),
    ):
        assert_alike(moved := brainshape.apply(chain, moving, reference=fixed), by_ants(moving, fixed, *chain))
        assert not moved.notes


def vectors(name="", positions=True, intent=1007, kind=0):
    """AFFINE as a 5-D NIfTI of RAS vectors on the grid of fixed.nii."""
    fixed, flip = nibabel.load("fixed.nii"), np.diag([-1, -1, 1, 1])
    matrix = flip @ affine_matrix(np.reshape(AFFINE.GetMatrix(), (3, 3)), AFFINE.TransformPoint((0, 0, 0))) @ flip
    places = apply_matrix(fixed.affine, np.moveaxis(np.indices(fixed.shape), 0, -1))
    image = nibabel.Nifti1Image((apply_matrix(matrix, places) - places * (not positions))[:, :, :, None], fixed.affine)
    image.header["intent_code"], image.header["intent_name"], image.header["intent_p1"] = intent, name, kind
    nibabel.save(image, "field.nii")
    return "field.nii"


@pytest.mark.parametrize("header", [("NREG_TRANS",), ("NREG_TRANS", False, 1007, 1), ("Mapping",), ("", False, 1006)])
def test_a_field_whose_header_tells_its_convention(header, scans):
    assert_alike(brainshape.apply(vectors(*header), "moving.nii"), sitk.Resample(*scans[::-1], AFFINE))


@pytest.mark.parametrize(
    ("header", "words"),
    [(("NREG_TRANS", True, 1007, 2), "reg_transform"), (("", True, 0), "convention"), (("",), "seem to be positions")],
)
def test_any_other_field_is_refused(header, words, scans):
    assert_refused(run_cli("apply", vectors(*header), "moving.nii", "-o", "a.nii"), words)


def test_an_nrrd_field_must_be_itks(scans):
    sitk.WriteImage(sitk.TransformToDisplacementField(AFFINE, size=(9, 9, 9)), "field.nrrd")
    content = Path("field.nrrd").read_bytes()
    for old, new, words in (
        (b"\nsizes", b"\ndisplacement field type:=modeling\nsizes", "inverted"),
        (b"left-posterior", b"right-anterior", "not LPS"),
    ):
        Path("other.nrrd").write_bytes(content.replace(old, new, 1))
        assert_refused(run_cli("apply", "other.nrrd", "moving.nii", "-o", "a.nii"), words)


@pytest.mark.parametrize(("name", "words"), [("a.lta", "lta_convert"), ("a.m3z", "mri_warp"), ("a.txt", "transformix")])
def test_a_format_that_is_not_read_gets_the_way_to_convert_it(name, words, scans):
    Path(name).write_text("(TransformParameters 0 0 0)")
    assert_refused(run_cli("apply", name, "moving.nii", "-o", "a.nii"), words)


@pytest.mark.parametrize("method", ["rigid", "affine", "fast"])
def test_nitransforms_moves_points_as_we_do(method, scans):
    from nitransforms.manip import TransformChain

    transform = brainshape.register("fixed.nii", "moving.nii", ".", method=method).transform
    points_lps = np.random.default_rng(0).uniform(-30, 30, (20, 3))
    theirs = TransformChain.from_filename("transform.h5", fmt="ITK").map(points_lps * (-1, -1, 1)) * (-1, -1, 1)
    ours = transform.to_moving(Landmarks(list(map(str, range(20))), points_lps)).points_lps
    assert np.linalg.norm(theirs - ours, axis=1).max() < (1 if method == "fast" else 1e-3)  # its fields are cubic


@pytest.mark.skipif(not shutil.which("reg_f3d"), reason="NiftyReg is not on the PATH")
def test_we_apply_the_fields_of_niftyreg(scans):
    pair = "-ref", "fixed.nii", "-flo", "moving.nii"
    subprocess.run(["reg_f3d", *pair, "-ln", "1", "-maxit", "10", "-cpp", "points.nii", "-voff"], check=True)
    subprocess.run(["reg_resample", *pair, "-trans", "points.nii", "-inter", "1", "-res", "theirs.nii"], check=True)
    for flag in ("-def", "-disp"):
        subprocess.run(["reg_transform", *pair[:2], flag, "points.nii", "field.nii"], check=True)
        assert_alike(brainshape.apply("field.nii", "moving.nii"), "theirs.nii", 0.005)
    assert_refused(run_cli("apply", "points.nii", "moving.nii", "-o", "a.nii"), "NiftyReg", "reg_transform")
