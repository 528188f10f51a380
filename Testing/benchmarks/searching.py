"""Shape search on the real brains."""

from bench import BRAINS, rows, scan, show

import brainshape


def twins(run):
    """Whether each rescan finds its twin first, after itself."""
    collection = run.folder / "everyone"
    brainshape.add(collection, [BRAINS / "atlases.csv", BRAINS / "targets.csv"])
    people = {row["id"]: row["person"] for row in rows(BRAINS / "targets.csv")}
    for brain, person in people.items():
        if list(people.values()).count(person) > 1:
            matches = brainshape.search(collection, scan(brain), k=3).matches
            found = matches[0].id == brain and people.get(matches[1].id) == person
            show(brain, twin_first=found, twin=matches[1].similarity, next=matches[2].similarity)
