"""Jobs that leave the window alive.

A job is written as a generator. It reads its nodes, yields each `Step` that it must wait for, gets that step's result
back, and returns its new nodes. Jobs take turns at the one worker.
"""

from __future__ import annotations

import atexit
import functools
import html
import inspect
import logging
import re
import shutil
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _

from ..._core.errors import Cancelled, InputError
from ..._core.image import Volume
from ..._core.landmarks import Landmarks
from ..._files.images.formats import write_volume
from ..._files.points.landmarks import write_landmarks
from ..nodes.geometry import Node
from ..nodes.markups import check_points, landmarks_from_node
from ..nodes.tables import restore_tables
from .commands import Step, stop_worker
from .folders import clear_scratch, new_scratch_folder

Steps = Generator[Step, Any, Any]

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0  # between asking a step to stop and killing it
_queue: list[Job] = []


class Job:
    """Work under way. When it is `done` it has a `result` or an `error`, and a failed job leaves no node behind.

    Attributes:
        fraction, text: How far it is, and what it is doing.
        warnings: What the user should know before trusting the result.
        notes: Routine facts.
        onChange: Called with the job as it proceeds, and once when it is done.
    """

    def __init__(self, steps: Callable[[Job], Steps], inputs: list[Node]) -> None:
        self.done, self.fraction, self.text = False, 0.0, _("Starting")
        self.result: Any = None
        self.error: BaseException | None = None
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.onChange: Callable[[Job], None] | None = None
        self.folder = new_scratch_folder()
        self._inputs, self._steps = inputs, steps(self)
        self._made: list[Node] = []
        self._names: dict[Path, str] = {}
        self._step: Step | None = None
        self._started = self._advancing = False
        self._stopping: tuple[BaseException, float] | None = None
        _queue.append(self)
        _timer().start()
        self._guarded(lambda: self._advance(None))

    def file(self, content: Volume | Landmarks) -> Path:
        """Write a volume or landmarks for the worker. Messages and reports give its name in place of the file's."""
        folder, stem = self.folder / f"input{len(self._names)}", re.sub(r"[^\w ()-]+", "_", content.source)[:60]
        if isinstance(content, Landmarks):  # `shapes` takes the stem for an id
            write_landmarks(content, path := folder / f"{stem}.mrk.json")
        else:  # ITK cannot open every name on Windows
            write_volume(content, path := folder / (re.sub(r"\W", "_", stem, flags=re.ASCII) + ".nrrd"))
        self._names[path] = content.source
        self.warnings += content.notes
        return path

    def cancel(self) -> None:
        self._stop(Cancelled(_("The job was cancelled.")))

    def wait(self) -> Any:
        """Return the result once the job is done, or raise its error. Slicer goes on handling events meanwhile."""
        try:
            while not self.done:
                time.sleep(_POLL_SECONDS / 5)
                _poll()
                slicer.app.processEvents()
        except KeyboardInterrupt:
            self._abort()
            raise
        if self.error is not None:
            raise self.error
        return self.result

    def _stop(self, reason: BaseException) -> None:
        """Ask the running step to stop. The job then fails with `reason`, at the latest after a second's grace."""
        if self.done or self._stopping:
            return
        self._stopping, self.text = (reason, time.monotonic() + _GRACE_SECONDS), _("Stopping")
        if self._started and self._step:
            self._step.ask_to_stop()
        elif not self._advancing:
            self._finish(reason)

    def _abort(self) -> None:
        """Kill the running step, and end the job as cancelled at once."""
        if self._started and self._step:
            self._step.kill()
        self._finish(Cancelled(_("The job was cancelled.")))

    def _poll(self) -> None:
        """Stop if an input node was deleted, proceed if it is this job's turn, and report the progress."""
        if self._advancing:  # Slicer may handle events while nodes are being made
            return
        for node in self._inputs:
            if not node.GetScene():
                self._stop(InputError(node.GetName(), _("it was deleted during the job"), _("Load it and start again")))
        if not self.done and self is _queue[0]:
            self._guarded(self._proceed)
        if not self.done and self.onChange:
            self.onChange(self)

    def _proceed(self) -> None:
        """Start or poll the present step. When it is ready, collect its remarks and resume the generator."""
        step = self._step
        assert step is not None
        if not self._started:
            step.start()
            self._started = True
        ready = step.poll()
        if self._stopping:
            if not ready and time.monotonic() < self._stopping[1]:
                return
            if not ready:
                step.kill()
            raise self._stopping[0]
        self.fraction, self.text = step.span[0] + step.fraction * (step.span[1] - step.span[0]), step.text
        if ready:
            self.warnings += map(self._named, (step.result or {}).get("warnings", ()))
            self.notes += map(self._named, (step.result or {}).get("notes", ()))
            for report in self.folder.rglob("report.html"):
                text = self._named(report.read_text(encoding="utf-8"), html.escape)
                for path, name in self._names.items():  # a title is its scan's stem
                    text = text.replace(f">{path.stem}<", f">{html.escape(name)}<")
                report.write_text(text, encoding="utf-8")
            self._advance(step.result)

    def _advance(self, result: Any) -> None:
        """Resume the generator with a step's result until its next step, and record the nodes that it adds."""

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def note(scene: Any, event: str, node: Node) -> None:
            self._made.append(node)

        self._started, self._advancing = False, True
        tag = slicer.mrmlScene.AddObserver(slicer.mrmlScene.NodeAddedEvent, note)
        try:
            self._step = self._steps.send(result)
        finally:
            slicer.mrmlScene.RemoveObserver(tag)
            self._advancing = False

    def _guarded(self, work: Callable[[], None]) -> None:
        """Call `work`, and finish the job if the generator returns or anything is raised."""
        try:
            work()
        except StopIteration as end:
            self.result, self.fraction = end.value, 1.0
            self._finish(None)
        except Exception as error:
            if isinstance(error, InputError):
                error.source, error.cause = self._named(error.source), self._named(error.cause)
            self._finish(self._stopping[0] if self._stopping else error)

    def _finish(self, error: BaseException | None) -> None:
        """End the job and delete its scratch folder. After an error, also remove the nodes that it added."""
        if self.done:
            return
        self.done, self.error = True, error
        _queue.remove(self)
        self._steps.close()
        shutil.rmtree(self.folder, ignore_errors=True)
        if error is not None:
            for node in reversed(self._made):
                if node.GetScene() and not node.GetSingletonTag() and not node.IsA("vtkMRMLSubjectHierarchyNode"):
                    slicer.mrmlScene.RemoveNode(node)
        self._made, self._inputs = [], []
        self.warnings = list(dict.fromkeys(self.warnings))
        for warning in self.warnings:
            logging.warning(warning)
        if self.onChange:
            self.onChange(self)

    def _named(self, text: str, escape: Callable[[str], str] = str) -> str:
        """Put each input node's name in place of its scratch file's path or name. `escape` spells both as in `text`."""
        names = {escape(file): escape(name) for path, name in self._names.items() for file in (str(path), path.name)}
        files = rf"(?<![\w/\\.-])(?:{'|'.join(map(re.escape, names))})"  # not the end of a user's own path
        return re.sub(files, lambda file: names[file[0]], text) if names else text


def points_file(job: Job, points: Node) -> Path:
    """Write a point list for the worker. One without placed points is refused."""
    check_points(points)
    return job.file(landmarks_from_node(points))


def job_method(steps: Callable[..., Steps]) -> Callable[..., Any]:
    """Turn the generator `method(self, job, ...)` into `method(self, ..., wait=True)`.

    That returns the result, or with `wait=False` the `Job` at once. Deleting a node that it was given stops it.
    """

    @functools.wraps(steps)
    def method(self: object, *args: Any, wait: bool = True, **options: Any) -> Any:
        signature.bind(self, *args, **options)
        job = Job(lambda job: steps(self, job, *args, **options), list(_nodes_in([args, list(options.values())])))
        return job.wait() if wait else job

    owner, _job, *rest = inspect.signature(steps).parameters.values()
    waiting = inspect.Parameter("wait", inspect.Parameter.KEYWORD_ONLY, default=True)
    signature = method.__signature__ = inspect.Signature([owner, *rest, waiting])  # type: ignore[attr-defined]
    return method


def shut_down(*event: object) -> None:
    """End every job and the worker, and delete every temporary file."""
    for job in _queue[::-1]:
        job._abort()
    _tidy()


def _on_scene_closing(*event: object) -> None:
    """Abort the jobs that were given nodes. The others, such as a download or a cohort's, go on."""
    for job in _queue[::-1]:
        if job._inputs:
            job._abort()
    if not _queue:
        _tidy()


def _tidy() -> None:
    stop_worker()
    clear_scratch()


def _nodes_in(value: object) -> Iterator[Node]:
    """Yield the scene's nodes in a value, looking into nested lists and tuples."""
    if isinstance(value, slicer.vtkMRMLNode) and value.GetScene():
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _nodes_in(item)


def _poll() -> None:
    for job in list(_queue):
        job._poll()
    if not _queue:
        _timer().stop()


@functools.cache
def watch_application() -> None:
    """From now on, closing Slicer ends every job, closing a scene those that need it, and loading one mends tables."""
    slicer.mrmlScene.AddObserver(slicer.mrmlScene.EndImportEvent, restore_tables)
    slicer.mrmlScene.AddObserver(slicer.mrmlScene.StartCloseEvent, _on_scene_closing)
    slicer.app.connect("aboutToQuit()", shut_down)
    atexit.register(_tidy)  # a script may exit without the event loop's ever having run


@functools.cache
def _timer() -> Any:
    """Return the one timer that polls the jobs."""
    watch_application()
    timer = qt.QTimer()
    timer.setInterval(round(1000 * _POLL_SECONDS))
    timer.connect("timeout()", _poll)
    return timer
