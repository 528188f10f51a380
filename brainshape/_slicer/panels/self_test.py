"""The base of each module's self-test."""

from __future__ import annotations

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from .logic import Logic


class SelfTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        """Empty the scene, and install what a fresh Slicer lacks."""
        slicer.mrmlScene.Clear()
        if (logic := Logic()).missingPackages():
            logic.installPackages()
