"""Search by a label, judged by labels that the search never saw."""

import numpy as np
from bench import IXI, TUNING, ixi_entry, ixi_half, ixi_truth, show
from scipy import ndimage
from scipy.spatial.distance import cdist

import brainshape
from brainshape._core.grid import affine_matrix, apply_matrix

STRUCTURES = {"Hippocampi": (47, 48), "Caudates": (36, 37), "Lateral ventricles": (51, 52)}
MATCHES = 5


def search_structures(run):
    """Each of 60 unlabelled heads seeks the five most like it among the others. The truth is DLMUSE's labels."""
    heads, collection = ixi_half(0 if TUNING else 1), run.atlases("unlabelled heads")
    brainshape.add(collection, [ixi_entry(row, labelled=False) | {"set": "ixi"} for row in heads])
    truths = [brainshape.read_labels(ixi_truth(row)) for row in heads]
    for name, values in STRUCTURES.items():
        log_volumes = np.log([[np.isin(truth.voxels, values).sum() * truth.grid.voxel_volume_mm3] for truth in truths])
        volumes = cdist(log_volumes, log_volumes)
        forms = sum(_form_differences(truths, value) for value in values)
        shapes, edges = (_matches(collection, heads, values, measure) for measure in ("warps", "edges"))
        draws = np.random.default_rng(0).integers(len(heads), size=(2000, len(heads)))
        run.record(
            "structures",
            name,
            volume=_share(volumes, shapes),
            interval=np.percentile([_share(volumes, shapes, queries) for queries in draws], [2.5, 97.5]),
            edges=_share(volumes, edges),
            form=_share(forms, shapes),
            edges_form=_share(forms, edges),
        )
        best = (np.argsort(one)[:, 1 : MATCHES + 1] for one in (volumes, forms))
        show("The best possible", volume=_share(volumes, next(best)), form=_share(forms, next(best)))


def _matches(collection, heads, values, measure):
    """The numbers of each head's best matches."""
    ids, found = [row["id"] for row in heads], []
    for row in heads:
        options = {"label": values, "where": ["set=ixi", f"id!={row['id']}"], "measure": measure, "threads": 1}
        matches = brainshape.search(collection, IXI / row["image"], k=MATCHES, **options).matches
        found.append([ids.index(match.id) for match in matches])
    return np.array(found)


def _share(differences, matches, queries=slice(None)):
    """The queries' mean difference from their matches, over that from all the other heads."""
    found = np.take_along_axis(differences, matches, axis=1).mean(axis=1)
    return found[queries].mean() / (differences.sum(axis=1) / (len(differences) - 1))[queries].mean()


def _form_differences(truths, value):
    """How much of a label each pair does not share, once both have one volume and are aligned by their main axes."""
    forms, first_axes, shape = [], None, np.array([25, 41, 71])
    for truth in truths:
        mask = value == truth.voxels.T
        points_lps = apply_matrix(truth.grid.index_to_lps, np.argwhere(mask))
        axes = np.linalg.eigh(np.cov(points_lps.T))[1]
        first_axes = axes if first_axes is None else first_axes
        steps = axes * np.sign((axes * first_axes).sum(axis=0)) * np.cbrt(mask.sum() * truth.grid.voxel_volume_mm3) / 10
        to_index = truth.grid.lps_to_index @ affine_matrix(steps, points_lps.mean(axis=0) - steps @ (shape - 1) / 2)
        forms.append(ndimage.affine_transform(mask.astype(float), to_index, output_shape=tuple(shape), order=1).ravel())
    return cdist(forms, forms, "cityblock")
