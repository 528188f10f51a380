"""Keeping a result in step with inputs that change faster than it can be computed."""

from __future__ import annotations

from collections.abc import Callable

import qt

from .jobs import Job

_REST_MS = 400


class Follower:
    """Runs previews while the inputs change, and the exact job once they rest. Only one job runs at a time.

    `start(preview)` reads the inputs as they are then, so the latest change wins. `report` is called with each job as
    it proceeds and when it ends.
    """

    def __init__(self, start: Callable[[bool], Job], report: Callable[[Job], None]) -> None:
        self._start, self._report = start, report
        self._job: Job | None = None
        self._running_preview = self._preview_due = self._exact_due = False
        self._rest = qt.QTimer()
        self._rest.setSingleShot(True)
        self._rest.connect("timeout()", self._proceed)

    @property
    def busy(self) -> bool:
        return self._job is not None or self._exact_due

    def changed(self) -> None:
        """Note that the inputs have changed, so that a preview and then the exact job are due."""
        self._preview_due = self._exact_due = True
        self._rest.start(_REST_MS)
        # A preview is left to finish, or a steady drag would never show one.
        if self._job is not None and not self._running_preview:
            self._job.cancel()
        self._proceed()

    def settle(self) -> None:
        """Start the exact job without waiting for a rest, since the changes are over."""
        self._rest.stop()
        self._proceed()

    def stop(self) -> None:
        self._rest.stop()
        self._preview_due = self._exact_due = False
        if self._job is not None:
            self._job.cancel()

    def _proceed(self) -> None:
        """Start the job that is due, unless one is running: a preview during changes, and the exact one after them."""
        resting = not self._rest.active
        if self._job is not None or not (self._exact_due if resting else self._preview_due):
            return
        self._running_preview = self._exact_due = not resting
        self._preview_due = False
        job = self._job = self._start(self._running_preview)
        job.onChange = self._on_change
        self._on_change(job)

    def _on_change(self, job: Job) -> None:
        if job.done:
            self._job = None
        self._report(job)
        if job.done:
            self._proceed()
