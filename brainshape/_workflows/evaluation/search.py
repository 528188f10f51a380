"""Searching from scans that have also been registered, to see how well search finds their true neighbours."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import BrainShapeError, InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..._files.cohorts.scan_lists import ScanInputs, one_or_more
from ..._files.disk.paths import PathLike
from ..._methods.search.codebook import MOST_CODES
from ..._methods.search.pyramid import MOST_LEVELS, signature_bytes
from ..._methods.validation.nearest_neighbours import agreement, chance_agreement
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..inputs.choices import DISTANCES, MEASURES, check_choice, check_count
from ..jobs.running import job
from . import search_pairs
from .scores_file import with_files
from .search_atlases import dice_by_method
from .search_pairs import Query
from .search_report import search_report
from .search_scores import CHANCE, CORRELATION, REGISTRATION, PairScore, QueryScore, SearchScore, search_score
from .targets import Target, held_out, left_out

Counts = int | Sequence[int] | None


@dataclass(frozen=True)
class SearchEvaluation(Result):
    """The result of `evaluate_search`.

    Attributes:
        methods: For each setting of search, then "correlation", "registration" and "chance": `method`, the means `pi`,
            `gamma` and `dice`, the `r_squared` and `slope` over all pairs, and `signature_bytes`.
        scores: For each query and method: `query`, `method`, `pi`, `gamma` and `dice`.
        pairs: For each pair of scans, once, and each similarity: `query`, `scan`, `method`, `similarity`, `distance`.
    """

    methods: Table[SearchScore]
    scores: Table[QueryScore]
    pairs: Table[PairScore]
    warnings: tuple[Remark, ...]


def evaluate_search(
    collection: PathLike,
    output: PathLike | None = None,
    *,
    k: int = 5,
    queries: int = 10,
    codes: int | Sequence[int] | None = None,
    levels: int | Sequence[int] | None = None,
    measure: str = MEASURES[0],
    distance: str = DISTANCES[0],
    segmentation: bool = False,
    targets: ScanInputs | None = None,
    atlases_only: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> SearchEvaluation:
    """Register each query to every scan, and measure how well search finds the nearest (Zhu et al.).

    Args:
        collection: A folder made by `add`. Its index is left as it is.
        output: A folder for methods.csv, scores.csv, pairs.csv and report.html.
        k: How many neighbours to find, and how many atlases to label from.
        queries: The most scans to search from.
        codes: The sizes of codebook to compare. The default is the index's.
        levels: The numbers of levels to compare, each with every size. The default is the index's.
        measure: As for `search`. Sizes and levels matter most under "edges".
        distance: The true neighbours are those of a "stiff" elastic registration, or of our usual, "supple" one.
        segmentation: Also label each query from searched and from random atlases. The queries are then labelled scans.
        targets: Held-out scans with labels, as `add` takes them, to search from in place of the collection's own.
        atlases_only: Leave the collection's unlabelled scans out.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The scores of each method, of each query and of each pair.

    Raises:
        InputError: If the collection has too few scans for `k`.

    Examples:
        >>> [row.method for row in brainshape.evaluate_search("collection", k=2, queries=1).methods]
        ['6 codes, 6 levels', 'correlation', 'registration', 'chance']
    """
    check_count("k", k)
    check_count("queries", queries)
    check_choice("measure", measure, MEASURES)
    check_choice("distance", distance, DISTANCES)
    store = Store(collection)
    among = _one_per_image(store.atlases() if atlases_only else list(store.catalogue.scans.values()))
    sources = _one_per_image(store.atlases()) if segmentation else among
    if len(sources) < (least := k + 1 + (targets is None)):
        cause = f"k = {k} needs {least} different {'labelled ' * (segmentation or atlases_only)}scans"
        raise InputError(store.folder, f"{cause}, and it has {len(sources)}", "Add more, or give a smaller k")
    settings = _settings(SearchIndex(store, store.catalogue), codes, levels)
    with job(threads, progress, output) as bar:
        reading = bar.part(0, 0.03, "Reading the queries")
        asked, cases, warnings = _read_queries(store, sources, queries, targets, segmentation, reading)
        describing = bar.part(0.03, 0.15, "Searching")
        similar = search_pairs.similarity_table(store, asked, among, list(settings.values()), measure, describing)
        scoring_from = 0.8 if segmentation else 1
        distances = search_pairs.distance_table(store, asked, among, distance, bar.part(0.15, scoring_from))
        scores: list[QueryScore] = []
        pairs: dict[frozenset[str], list[PairScore]] = {}
        scoring = bar.part(scoring_from, 1)
        for (n, query), part in scoring.each(list(enumerate(asked)), lambda one: f"Scoring {one[1].id}"):
            usable = np.flatnonzero(np.isfinite(distances[n]))
            others, row = [among[m] for m in usable], distances[n, usable]
            if failed := sum(record.key != query.scan.key for record in among) - len(others):
                text = f"{query.id!r} could not be aligned to {failed} of the scans, which it leaves out."
                warnings.append(Remark("not_scored", text))
            if len(others) <= k:
                text = f"Skipped {query.id!r}, which has no more than {k} scans to choose from."
                warnings.append(Remark("not_scored", text))
                continue
            found = dict(zip([*settings, CORRELATION], similar[:, n, usable], strict=True))
            for m, record in enumerate(others):
                both = [PairScore(query.id, record.id, name, float(s[m]), float(row[m])) for name, s in found.items()]
                pairs.setdefault(frozenset((query.scan.key, record.key)), both)
            found[REGISTRATION], dice = -row, {}
            if segmentation:
                dice = dice_by_method(store, query.scan, cases[query.id].truth(), others, found, k, part)
                text = f"{query.id!r} has no Dice, as it has too few atlases to choose from."
                warnings += [] if dice else [Remark("not_scored", text)]
            scores += _query_scores(query.id, found, row, dice, k)
    if not scores:
        raise BrainShapeError(f"No query could be evaluated. {warnings[-1]}")
    every = Table(itertools.chain(*pairs.values()))
    sized = {name: signature_bytes(*setting) for name, setting in settings.items()}
    names = (*settings, CORRELATION, REGISTRATION, CHANCE)
    summary = Table(search_score(name, scores, every, sized.get(name)) for name in names)
    result = SearchEvaluation(summary, Table(scores), every, tuple(warnings))
    shown = {"Collection": store.folder.resolve().name, "Neighbours (k)": k, "Scans": len(among)}
    shown |= {"Queries": len(scores) // len(names), "Pairs": len(pairs), "Measure": measure, "Distance": distance}
    report = search_report(summary, scores, every, warnings, shown)
    return with_files(result, output, "search", ("methods", "scores", "pairs"), report)


def _one_per_image(records: Sequence[Record]) -> list[Record]:
    """Keep one record for each distinct image, a labelled one if there is any.

    They are sorted by key. Keys are digests, so the first few are a random sample.
    """
    by_image = {record.image: record for record in sorted(records, key=lambda record: record.labels is not None)}
    return [by_image[key] for key in sorted(by_image)]


def _settings(index: SearchIndex, codes: Counts, levels: Counts) -> dict[str, tuple[int, int]]:
    """Each (codes, levels) to compare, by its name in the results. The defaults are those of the index."""
    sizes = _checked_counts("codes", codes, index.codes, MOST_CODES)
    depths = _checked_counts("levels", levels, index.levels, MOST_LEVELS)
    return {f"{c} code{'s' * (c > 1)}, {n} level{'s' * (n > 1)}": (c, n) for c in sizes for n in depths}


def _checked_counts(option: str, given: Counts, default: int, most: int) -> list[int]:
    """An option's distinct values, each of which must lie from 1 to `most`, or else its default."""
    counts = list(dict.fromkeys(one_or_more(() if given is None else given) or [default]))
    for count in counts:
        if not 1 <= count <= most:
            raise InputError(option, f"it is {count}", f"Give 1 to {most}")
    return counts


def _read_queries(
    store: Store,
    own: Sequence[Record],
    count: int,
    targets: ScanInputs | None,
    segmentation: bool,
    bar: Progress,
) -> tuple[list[Query], dict[str, Target], list[Remark]]:
    """Prepare up to `count` queries, from the held-out `targets` or else from the collection's `own` scans.

    It returns them, their true labels by id where those are needed, and any warnings.
    """
    if targets is None:
        cases, warnings = left_out(store, bar.part(0, 0.5)) if segmentation else ([], [])
        asked = [Query(record.id, prepared_scan(store, record)) for record, _ in bar.part(0.5, 1).each(own[:count])]
    else:
        cases, warnings = held_out(store, targets, bar.part(0, 0.5))
        if count < len(cases):
            warnings.append(Remark("subset_used", f"Used the first {count} of the {len(cases)} targets."))
        asked = [Query(case.id, case.prepared()) for case, _ in bar.part(0.5, 1).each(cases[:count])]
    return asked, {case.id: case for case in cases}, warnings


def _query_scores(
    query: str, found: Mapping[str, np.ndarray], distances: np.ndarray, dice: Mapping[str, float], k: int
) -> list[QueryScore]:
    """Score, for one query, how well each method's ranking and a random one find its `k` true neighbours.

    `found` holds each method's similarity to each scan, and `distances` each scan's distance by registration.
    """
    measures = {method: agreement(scores, distances, k) for method, scores in found.items()}
    measures[CHANCE] = chance_agreement(distances, k)
    return [QueryScore(query, method, *both, dice.get(method)) for method, both in measures.items()]
