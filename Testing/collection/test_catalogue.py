"""The catalogue's bytes are a stored format: the files in records/ are named by a digest of them."""

from brainshape._collection.catalogue import (
    Catalogue,
    IndexRecord,
    Information,
    Record,
    read_catalogue,
    write_catalogue,
)
from brainshape._collection.records import record_files
from brainshape._core.image import Label

A, B, C, D, E, F = (letter * 32 for letter in "abcdef")
CATALOGUE = Catalogue(
    {"é": Record("é", A, {"labels": Information("labels", B, C)}, "in/a.nii", {"age": "7"}, True, D, E, 3)},
    {2: Label("two"), 1: Label("one", (1, 2, 3))},
    IndexRecord(F, [4, 5, 6], [[1.0]], [[0.5]], 6, A, 9, {A: 0}),
)
SCANS = (
    f'"scans": [{{"id": "\\u00e9", "image": "{A}", '
    f'"information": {{"labels": {{"kind": "labels", "key": "{B}", "coverage": "{C}"}}}}, "source": "in/a.nii", '
    f'"columns": {{"age": "7"}}, "head": true, "brain": "{D}", "excluded": "{E}", "stripping": 3}}]'
)
NAMES = '"label_names": {"1": {"name": "one", "color": [1, 2, 3]}, "2": {"name": "two", "color": null}}'
INDEX = (
    f'"index": {{"name": "{F}", "size": [4, 5, 6], "index_to_lps": [[1.0]], "codebook": [[0.5]], "levels": 6, '
    f'"anchor": "{A}", "chosen_among": 9, "rows": {{"{A}": 0}}}}'
)


def test_the_catalogue_keeps_its_bytes(tmp_path):
    write_catalogue(tmp_path, CATALOGUE)
    expected = f'{{"format": "BrainShape collection", "version": 2, {SCANS}, {NAMES}, {INDEX}}}'
    assert (tmp_path / "collection.json").read_text() == expected
    assert read_catalogue(tmp_path) == CATALOGUE


def test_the_records_keep_their_bytes():
    assert [content.decode() for content in record_files(CATALOGUE).values()] == [f"{{{SCANS}}}", f"{{{NAMES}}}"]
