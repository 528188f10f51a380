"""Drives the worker with the extension's own client, and prints its answers.

The argument is a folder for Slicer's files. Standard input has a JSON list of commands, of which the last is cancelled.
"""

import json
import shutil
import sys
import time
from pathlib import Path
from types import SimpleNamespace

settings = SimpleNamespace(fileName=lambda: str(Path(sys.argv[1], "Slicer.ini")))
application = SimpleNamespace(temporaryPath=sys.argv[1], userSettings=lambda: settings)
sys.modules.update({"slicer": SimpleNamespace(app=application), "slicer.i18n": SimpleNamespace(tr=str)})
shutil.which = {"PythonSlicer": sys.executable}.get

from brainshape._slicer.runtime.processes import Worker  # noqa: E402


def answer():
    while worker.usable():
        for reply in worker.replies():
            if "progress" not in reply:
                return reply
        time.sleep(0.05)
    sys.exit(worker.errors())


*commands, cancelled = json.load(sys.stdin)
worker, answers = Worker(), []
for words in commands:
    worker.send(words=words)
    answers.append(answer())
worker.send(words=cancelled)
worker.send(cancel=True)
answers.append(answer())
worker.kill()
print(json.dumps({"answers": answers, "ended": worker.process.poll() is not None}))
