"""Describe the public interface of the BrainShape that is imported. As a script, print it for a release's record."""

import argparse
import ast
import dataclasses
import inspect
import json
import re
import sys
from pathlib import Path
from unittest import mock

import brainshape
from brainshape._cli import parser


def parameters(function):
    """[name, kind, default]; the default is None if there is none."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def library():
    """The parameters of each function and method, and the attributes of each class that a function returns."""
    public = [getattr(brainshape, name) for name in brainshape.__all__ if name != "__version__"]
    calls = {one.__name__: parameters(one) for one in public if not one.__name__.endswith(("Error", "Cancelled"))}
    ours = [module for name, module in sys.modules.items() if name.startswith("brainshape._")]
    attributes, todo = {}, list(public)
    while todo:
        one = todo.pop()
        if inspect.isclass(one):
            if one.__name__ in attributes:
                continue
            fields = dataclasses.fields(one) if dataclasses.is_dataclass(one) else ()
            hints = [str(field.type) for field in fields if not field.name.startswith("_")]
            names = {*dir(one), *(field.name for field in fields)} - set(dir(Exception))
            attributes[one.__name__] = sorted(name for name in names if not name.startswith("_"))
            for name, method in inspect.getmembers(one, inspect.isfunction):
                if not name.startswith("_"):
                    calls[f"{one.__name__}.{name}"] = parameters(method)
        else:
            hints = [str(one.__annotations__["return"])]
        home = vars(sys.modules[one.__module__])
        found = (home.get(word) for word in re.findall(r"\w+", " ".join(hints)))
        todo += [kind for kind in found if inspect.isclass(kind) and sys.modules[kind.__module__] in ours]
    return calls, attributes


def slicer_logic():
    """From the source, since these classes load only in Slicer."""
    root, calls, bases = Path(brainshape.__file__).parents[1], {}, {}
    for path in [*root.glob("brainshape/_slicer/**/*.py"), *(p / f"{p.name}.py" for p in root.glob("[A-Z]*"))]:
        for kind in ast.parse(path.read_text(encoding="utf-8")).body if path.is_file() else ():
            if isinstance(kind, ast.ClassDef) and kind.name.endswith("Logic"):
                bases[kind.name] = [ast.unparse(base) for base in kind.bases]
                for method in kind.body:
                    if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
                        given = method.args
                        defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults + given.kw_defaults
                        kinds = ["POSITIONAL_OR_KEYWORD"] * len(given.args) + ["KEYWORD_ONLY"] * len(given.kwonlyargs)
                        calls[f"{kind.name}.{method.name}"] = [
                            [name.arg, how, default and ast.unparse(default)]
                            for name, how, default in zip(given.args + given.kwonlyargs, kinds, defaults, strict=True)
                        ]

    def methods(name):
        inherited = {m: given for base in reversed(bases.get(name, ())) for m, given in methods(base).items()}
        return inherited | {call.split(".")[1]: given for call, given in calls.items() if call.startswith(f"{name}.")}

    return {f"{name}.{method}": given for name in bases for method, given in methods(name).items()}


def flags():
    """For each command and each flag or position: [how many values, required, default, choices]."""

    def walk(branch, words):
        arguments, position = {}, 0
        for action in branch._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, leaf in action.choices.items():
                    yield from walk(leaf, [*words, name])
                continue
            position += not action.option_strings
            for name in action.option_strings or [str(position)]:
                arguments[name] = [action.nargs, action.required, repr(action.default), list(action.choices or ())]
        yield " ".join(words), arguments

    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda self, *_: self):
        return dict(walk(parser.parse([]), ["brainshape"]))


def interface():
    calls, attributes = library()
    return {"calls": calls | slicer_logic(), "attributes": attributes, "flags": flags()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in sorted(items.items()))
        + "\n}"
        for part, items in interface().items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
