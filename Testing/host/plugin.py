"""Starts the host before any conftest.py can import the checkout's brainshape, if the chosen tests need it."""

import importlib

import pytest

_FOLDERS = ("host", "slicer_modules")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config):
    folders = [early_config.rootpath / "Testing" / name for name in _FOLDERS]
    for argument in early_config.known_args_namespace.file_or_dir:
        path = (early_config.invocation_params.dir / argument).resolve()
        if any(path.is_relative_to(folder.resolve()) for folder in folders):
            importlib.import_module("host.fixtures")
