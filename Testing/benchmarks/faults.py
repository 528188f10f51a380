"""Kills at random moments, many writers and a full disk, on coarse phantoms. It needs fork, so not Windows."""

import hashlib
import json
import multiprocessing
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from functools import partial

from bench import show, timed

import brainshape
from brainshape._core.progress import SILENT
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.segment.demo import write_cohort

KILLS, WRITERS, SPACING_MM = 120, 20, 8.0


def started(function, *arguments, **options):
    """In a fork, which has this process's compiled kernels."""
    child = multiprocessing.get_context("fork").Process(target=function, args=arguments, kwargs=options)
    child.start()
    return child


def state(folder):
    """Every file's digest, but for what is made when needed. Each `reindex` gives the index a new name."""
    index = json.loads((folder / "collection" / "collection.json").read_bytes())["index"]["name"]
    found = {}
    for path in folder.rglob("*"):
        on_demand = path.parent.name == "derived" and "-labels" in path.name
        on_demand |= "-centres" in path.name or "replaced" in path.parts  # a kill may add copies; `recover` looks there
        # The cohort's report names the dated folder that holds the edited file, and its record has the report's digest.
        dated = (folder / "out" / "target").exists() and path.name in ("report.html", "propagate.json")
        dated &= "target" not in path.relative_to(folder).parts
        if path.is_file() and path.name != ".lock" and not on_demand and not dated:
            name = path.relative_to(folder).as_posix().replace(index, "")
            found[name] = hashlib.sha256(path.read_bytes().replace(index.encode(), b"")).hexdigest()
    return found


EDIT = b"corrected by hand"


def scans(collection):
    return [scan.id for scan in brainshape.list_scans(collection)] if (collection / "collection.json").exists() else []


class Trial:
    """A job in a folder, and where it ends if nothing goes wrong."""

    def __init__(self, name, cohort, base, folder):
        self.name, self.base, self.folder, self.collection = name, base, folder, folder / "collection"
        arguments = {
            "add": [cohort / "atlases.csv"],
            "remove": [["atlas1", "atlas2"]],
            "reindex": [],
            "check": [],
            "segment": [cohort / "target.nii.gz", folder / "out"],
            "propagate": [folder / "out"],
        }
        self.job = partial(getattr(brainshape, name), self.collection, *arguments[name], threads=1)
        for _ in range(2):  # the first loads the kernels
            self.reset()
            self.before = scans(self.collection)
            _, self.seconds = timed(self.job)
        self.after, self.expected = scans(self.collection), state(folder)

    def reset(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        if self.name != "add":
            unwanted = None if self.name == "remove" else shutil.ignore_patterns("cache", "*-flow-*")
            shutil.copytree(self.base, self.collection, ignore=unwanted)
        if self.name == "check":  # under a catalogue from before the last scan was added
            shutil.copy(self.base.with_name("older.json"), self.collection / "collection.json")
        if self.name in ("segment", "propagate"):  # over an earlier result that was edited
            (
                labels := self.folder / "out" / ("target" if self.name == "propagate" else "") / "labels.nii.gz"
            ).parent.mkdir(parents=True)
            labels.write_bytes(EDIT)

    def recover(self):
        """Whether something was lost, and whether a rerun ends elsewhere."""
        lost = scans(self.collection) not in (self.before, self.after)
        try:
            self.job()
        except brainshape.InputError as error:  # a `remove` that was killed with nothing left to do
            if "has no scan" not in error.cause:
                raise
        if self.name in ("segment", "propagate"):
            lost |= not any(path.read_bytes() == EDIT for path in self.folder.rglob("replaced/*/labels.nii.gz"))
        differing = {name for name, _ in state(self.folder).items() ^ self.expected.items()}
        health = brainshape.check(self.collection, threads=1)
        if differing or health.findings:
            print(self.name, sorted(differing), health.findings)
        return lost or bool(health.lost), bool(differing or health.findings)


def kills(trial, count):
    moments, outcomes = random.Random(0), []
    while len(outcomes) < count:
        trial.reset()
        child = started(trial.job)
        child.join(moments.uniform(0, 1.1 * trial.seconds))
        child.kill()
        child.join()
        assert child.exitcode in (0, -signal.SIGKILL)
        if child.exitcode:
            outcomes.append(trial.recover())
    return outcomes


def writers(folder):
    """Add scans to one collection from many processes at once. Returns how many a search then cannot find."""
    files = [folder / f"scan{n}.nii.gz" for n in range(WRITERS)]
    for seed, file in enumerate(files):
        brainshape.write(phantom(seed, SPACING_MM).image, file)
    collection, start = folder / "new" / "collection", time.perf_counter()
    children = [started(brainshape.add, collection, file, threads=1) for file in files]
    for child in children:
        child.join()
    seconds, health = time.perf_counter() - start, brainshape.check(collection)
    found = sum(brainshape.search(collection, file, k=1).matches[0].id == file.name.split(".")[0] for file in files)
    failed = sum(child.exitcode != 0 for child in children)
    show(f"{WRITERS} writers", failed=failed, scans=health.scans, faults=len(health.findings), s=seconds)
    return WRITERS - found


@contextmanager
def small_disk(folder):
    """Whether a tmpfs could be mounted on this folder, which takes root on Linux."""
    folder.mkdir()
    mounted = not subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], check=False).returncode
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", folder], check=True)


def full_disk(trial, disk, mounted):
    """The disk fills once the job has begun, so its check for room does not spare it."""
    outcomes, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    for when, free_bytes in ((0, 0), (0.1, 8_000), (0.4, 40_000), (0.8, 4_000)):

        def fill(fraction, step, when=when, free_bytes=free_bytes):
            if fraction >= when and not (disk / "filler").exists():
                (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - free_bytes if mounted else 0))
                if not mounted:
                    resource.setrlimit(resource.RLIMIT_FSIZE, (free_bytes, limits[1]))

        trial.reset()
        try:
            if trial.name == "remove":  # it reports no progress
                fill(0, "")
            trial.job(progress=fill)
            continue
        except brainshape.BrainShapeError as error:
            assert "Free some disk space" in str(error), error
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            (disk / "filler").unlink(missing_ok=True)
        outcomes.append(trial.recover())
    return outcomes


def read_only(cohort, base, disk):
    """A collection that was moved, onto a disk that is then mounted read-only."""
    moved, target = shutil.copytree(base, disk / "moved"), cohort / "target.nii.gz"
    for name in ("cache", "derived"):
        shutil.rmtree(moved / name)
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    here, there = (brainshape.segment(collection, target).labels.voxels for collection in (base, moved))
    health, propagated = brainshape.check(moved), brainshape.propagate(moved, disk.parent / "from-read-only")
    show("Read-only", same=(here == there).all(), faults=len(health.findings), propagated=len(propagated.scans))


def faults(run):
    folder = run.folder / "faults"
    shutil.rmtree(folder, ignore_errors=True)
    cohort, base = folder / "cohort", folder / "base"
    write_cohort(cohort, 3, SILENT, SPACING_MM)
    brainshape.add(base, cohort / "atlases.csv")
    shutil.copy(base / "collection.json", folder / "older.json")
    brainshape.add(base, cohort / "target.nii.gz")
    brainshape.propagate(base, folder / "propagated")
    names = ("add", "remove", "reindex", "check", "segment", "propagate")
    killed, filled = [], []
    with small_disk(folder / "disk") as mounted:
        for name in names:
            trial = Trial(name, cohort, base, folder / "disk" / "trial")
            killed += kills(trial, KILLS // len(names))
            filled += full_disk(trial, folder / "disk", mounted)
        if mounted:
            read_only(cohort, base, folder / "disk")
    show("The full disks", by="tmpfs" if mounted else "RLIMIT_FSIZE")
    for title, outcomes in {"Kills at random moments": killed, "Full disks": filled}.items():
        lost, ended_elsewhere = map(sum, zip(*outcomes, strict=True))
        run.record("faults", title, trials=len(outcomes), lost=lost, ended_elsewhere=ended_elsewhere)
    run.record("faults", "Writers at once", trials=WRITERS, lost=writers(folder))
