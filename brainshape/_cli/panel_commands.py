"""Commands that only the worker takes. They serve the Slicer panels, and are no part of the public interface."""

from __future__ import annotations

from pathlib import Path

from .command import COLLECTION, OUTPUT_FOLDER, SCHEDULER, Arguments, Outcome, argument, as_json, command
from .labelling import LABELLING_FLAGS, segment_cohort

_SCAN = argument("id"), argument("folder", type=Path), argument("inputs", nargs="+")

# Unlike `segment`, it writes a cohort's folder even for a single image or DICOM series.
command(
    "panel cohort",
    COLLECTION,
    argument("targets", nargs="+"),
    OUTPUT_FOLDER,
    *LABELLING_FLAGS,
    SCHEDULER,
    argument("--norms"),
)(segment_cohort)


@command("panel scan", argument("output"), *_SCAN)
def _scan(args: Arguments) -> Outcome:
    """Write one scan of a study as it was read. Slicer itself may read its format in another way, or not at all."""
    from .._files.images.formats import write_volume
    from .._workflows.cohort.review import reviewed_scan

    write_volume(reviewed_scan(args.inputs, args.id, args.folder)[1], args.output)
    return Outcome({}, "")


@command("panel remarks", argument("folder", type=Path))
def _remarks(args: Arguments) -> Outcome:
    """Give the remarks on one scan of a study, with the labels that each is about."""
    from .._workflows.results.scan_record import read_record

    return Outcome(as_json(record.outcome) if (record := read_record(args.folder)) else {"remarks": []}, "")


@command("panel adopt", COLLECTION, argument("labels"), *_SCAN, argument("--label-names"))
def _adopt(args: Arguments) -> Outcome:
    """Make one scan of a study an atlas, with its corrected labels."""
    from .._workflows.cohort.review import adopt

    scan = args.inputs, args.id, args.folder
    changes = adopt(args.collection, *scan, args.labels, label_names=args.label_names, **args.job)
    return Outcome(as_json(changes, "added", "updated", "unchanged"), "")


@command("panel plots", argument("results"), argument("--test"), argument("--adjust", action="append", default=[]))
def _plots(args: Arguments) -> Outcome:
    """Give the points that `compare` plots, so that a panel can draw them itself."""
    from .._workflows.studies.compare import plotted

    return Outcome(plotted(args.results, args.test, args.adjust), "")


@command("panel study", argument("output", type=Path))
def _study(args: Arguments) -> Outcome:
    """Write a small generated study, for the panel's sample data."""
    from .._workflows.jobs.running import job
    from .._workflows.segment.demo import write_study

    with job(args.threads, args.on_progress) as bar:
        write_study(args.output, bar.part(0, 1, "Generating a study"))
    return Outcome({}, "")
