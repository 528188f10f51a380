"""Shape search on the real brains, and in a large synthetic index."""

import json
import sys
from functools import partial

import numpy as np
from bench import BRAINS, THREADS, command, measured, rows, scan, show, span, timed, truth, uncached
from synthetic_index import synthetic_collection

import brainshape
from brainshape._collection.store import Store
from brainshape._core.grid import affine_matrix
from brainshape._workflows.derived.search_index import SearchIndex
from brainshape._workflows.jobs.running import job


def twins(run):
    """Whether each rescan finds its twin first, after itself."""
    collection = run.folder / "everyone"
    brainshape.add(collection, [BRAINS / "atlases.csv", BRAINS / "targets.csv"])
    people = {row["id"]: row["person"] for row in rows(BRAINS / "targets.csv")}
    first, twin, following = [], [], []
    for brain, person in people.items():
        if list(people.values()).count(person) > 1:
            matches = brainshape.search(collection, scan(brain), k=3).matches
            first.append(matches[0].id == brain and people.get(matches[1].id) == person)
            twin.append(matches[1].similarity)
            following.append(matches[2].similarity)
    run.record("search", "Rescans that find their twin first, after themselves", value=f"{sum(first)} of {len(first)}")
    run.record("search", "The twins' similarity", value=span(twin))
    run.record("search", "The next scan's, at most", value=max(following))


def ventricles(run):
    """Whose lateral ventricles are like the 90-year-old's."""
    ages = {row["id"]: row["age"] for table in ("atlases", "targets") for row in rows(BRAINS / f"{table}.csv")}
    collection = run.folder / "everyone"
    brainshape.add(collection, [BRAINS / "atlases.csv", BRAINS / "targets.csv"])
    whole, by_label = (
        [match.id for match in brainshape.search(collection, scan("1128"), k=4, label=label, where="id!=1128").matches]
        for label in ((), (51, 52))
    )
    found = ", ".join(ages[brain] for brain in whole)
    run.record("search", "The ages of the 90-year-old's neighbours, by the whole brain", value=found)
    maps = (brainshape.read_labels(truth(brain)) for brain in ("1128", *by_label))
    own, *others = (f"{np.isin(one.voxels, (51, 52)).sum() * one.grid.voxel_volume_mm3 / 1000:.0f}" for one in maps)
    run.record("search", "Its ventricles, and its neighbours' by those (ml)", value=f"{own}; {', '.join(others)}")


def search_cost(run):
    """The whole command, with a brain that the collection has not seen."""
    collection = run.atlases("fresh head")
    run.record(
        "costs", "`search` with a new brain", **run.cost(uncached(collection, "search", collection, _new_brain(run)))
    )


def large_index(run):
    """Queries and `add` in synthetic indexes, whose entries are real edge maps under random deformations.

    Most of a query is comparing the scans' warps. With the shortlist it reads a fifth of the index's bytes.
    At 10,000, opening the catalogue takes 0.05 s more, and the test for an unlike query 0.01 s.
    """
    brain, base = _new_brain(run), run.atlases()
    for count in (1_000, 10_000):
        folder = synthetic_collection(base, run.folder / f"synthetic{count}", count)
        size = sum(file.stat().st_size for file in (*folder.glob("index/*"), *folder.glob("derived/*warp*")))
        queries = measured(__file__, folder)  # in a process of its own, for its memory
        show(f"{count} synthetic entries", **queries.result)
        searched, added = command("search", folder, brain), command("add", folder, brain)
        brainshape.remove(folder, added.result["added"])
        run.record(
            "index",
            f"{count:,}",
            query_s=queries.result["query_s"],
            exact_s=queries.result["exact_s"],
            GB=queries.peak_gb,
            recall=queries.result["recall"],
            search_s=searched.seconds,
            add_s=added.seconds,
            kB=size / count / 1000,
        )


def _new_brain(run):
    """Moved by a millimetre, it is new to a collection that holds the original."""
    image, path = brainshape.read_image(scan("1128")), run.folder / "new-brain.nii.gz"
    grid = brainshape.Grid(image.grid.size, affine_matrix(offset=1.0) @ image.grid.index_to_lps)
    brainshape.write(brainshape.Image(image.voxels, grid), path)
    return path


def _queries(folder):
    """Median times, and the shortlist's recall. Three real and three synthetic entries look among all the others."""
    store, opening = timed(Store, folder)
    index, records = SearchIndex(store, store.catalogue), list(store.catalogue.scans.values())
    figures = []
    for query in records[:3] + records[-3:]:
        signature, others = index.row(query.image)["signature"], [r for r in records if r is not query]
        warp = partial(index.stored_warp, query)
        exact, exact_seconds = timed(index.rank, signature, others, 10, exact=True, warp=warp)
        quick, seconds = timed(index.rank, signature, others, 10, warp=warp)
        found = len({r.id for r, _ in exact} & {r.id for r, _ in quick})
        figures.append((found / 10, seconds, exact_seconds, timed(index.unlike, signature, 1.0)[1]))
    times = dict(zip(("query_s", "exact_s", "warning_s"), np.median(figures, axis=0)[1:], strict=True))
    return {"recall": np.mean(figures, axis=0)[0], **times, "open_s": opening}


if __name__ == "__main__":
    with job(THREADS, None):
        print(json.dumps(_queries(sys.argv[1])))
