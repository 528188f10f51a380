"""A large collection for timing. Its entries are synthetic: real edge maps under random deformations, with no scans."""

import hashlib
import shutil
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.ndimage import zoom
from scipy.sparse import csc_array

from brainshape._collection.catalogue import Record
from brainshape._collection.store import Store
from brainshape._core.progress import SILENT
from brainshape._kernels.histograms import soft_histograms
from brainshape._methods.search.alignment import aligned_edges
from brainshape._methods.search.codebook import embed
from brainshape._methods.search.pyramid import packed
from brainshape._workflows.derived.prepared import prepared_scan
from brainshape._workflows.derived.search_index import SearchIndex
from brainshape._workflows.jobs.running import side_by_side

SOURCES = 15
KEPT = 1 / 4  # of the edges, each counted four times
KNOTS, SHIFT_VOXELS = 8, 2.0  # a cubic spline through random shifts with this deviation


def synthetic_collection(base, folder, count):
    """A copy of a real collection, filled up to `count` entries. It is made once."""
    if folder.exists() and len(Store(folder).catalogue.scans) == count:
        return folder
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(base, folder, ignore=shutil.ignore_patterns("cache"))
    store = Store(folder)
    index, scans = SearchIndex(store, store.catalogue), dict(store.catalogue.scans)
    side, rows = 2 ** (index.levels - 1), dict(index.record.rows)
    bin_voxels = np.array(index.grid.size)[:, None] / side
    spline = zoom(np.eye(KNOTS, dtype=np.float32), (side / KNOTS, 1), mode="nearest")

    def bins_of(places):
        i, j, k = np.clip(places, 0, side - 1).astype(np.int32)
        return (k * side + j) * side + i

    def source(record, _):
        scan = prepared_scan(store, record)
        edges = aligned_edges(scan, index.grid, index.reference_to(scan))
        kept = np.random.default_rng(0).random(len(edges.features)) < KEPT
        points = embed(edges.features[kept], index.codebook[0])
        shares = soft_histograms(points, index.codebook[1:], np.arange(len(points)), len(points)).T
        places = ((edges.indices_ijk[kept].T + 0.5) / bin_voxels).astype(np.float32, order="C")
        return places, bins_of(places), (shares / KEPT / np.ceil(bin_voxels).prod()).astype(np.float32, order="C")

    sources = list(side_by_side(source, list(scans.values())[:SOURCES], SILENT))

    warps = [index.stored_warp(record) for record in list(scans.values())[:SOURCES]]
    to_nodes = [zoom(np.eye(KNOTS, dtype=np.float32), (n / KNOTS, 1), mode="nearest") for n in warps[0].shape[1:]]
    node_voxels = index.warps.nodes.spacing_mm[0] / index.grid.spacing_mm[0]

    def entry(number, _):
        places, bins, shares = sources[number % len(sources)]
        shifts = np.random.default_rng(number).normal(0, SHIFT_VOXELS, (3, KNOTS, KNOTS, KNOTS)).astype(np.float32)
        key, added = hashlib.sha256(str(number).encode()).hexdigest()[:32], shifts / node_voxels
        for along in to_nodes:
            shifts, added = np.tensordot(shifts, spline, (1, 1)), np.tensordot(added, along, (1, 1))
        warp = (warps[number % len(sources)] + added).astype(np.float16)
        index.keep_warp(Record(key, key), warp)
        moved = places + (shifts.reshape(3, -1) / bin_voxels.astype(np.float32)).take(bins, axis=1)
        columns = np.arange(len(bins) + 1, dtype=np.int32)
        into_bins = csc_array((np.ones(len(bins), np.float32), bins_of(moved), columns), (side**3, len(bins)))
        filled = np.minimum(into_bins @ shares, 1).T.reshape(-1, side, side, side)
        return key, packed(np.ascontiguousarray(filled), index.levels)

    with patch("os.fsync"):
        for key, signature in side_by_side(entry, range(count - len(scans)), SILENT):
            rows[key] = index.file.append(key, np.eye(4), signature)
            scans[key] = Record(key, key, source="synthetic", columns={"age": str(20 + len(scans) % 70)})
        index.coarse.catch_up(index.file)
        store.commit(replace(store.catalogue, scans=scans, index=replace(index.record, rows=rows)))
        SearchIndex(store, store.catalogue).map_warps()
    return folder
