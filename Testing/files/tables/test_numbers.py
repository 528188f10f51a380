"""Marks between the thousands."""

import pytest

from brainshape import InputError
from brainshape._files.tables.numbers import without_thousands_marks
from brainshape._files.tables.text import parse_number


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234", "987"], [1234, 987]),
        (["1.234", "987"], [1234, 987]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "0.987", "120"], [1.234, 0.987, 120]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1 234,5", "1'234"], [1234.5, 1234]),
    ],
)
def test_the_other_cells_tell_what_a_mark_means(cells, numbers):
    plain = without_thousands_marks("table", cells)
    assert [parse_number(plain.get(cell, cell)) for cell in cells] == numbers


def test_what_cannot_be_told_is_refused():
    with pytest.raises(InputError, match="thousands or the decimals"):
        without_thousands_marks("table", ["1,234", "2,345"])
