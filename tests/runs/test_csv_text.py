import csv
import io

import numpy as np
import pytest

from ana_cli.runs.csv_text import parse_numbers, table_bytes


def rows(columns):
    return list(csv.reader(io.StringIO(table_bytes(columns).decode(), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@SUM(A1)", " =1", "\t1"])
def test_text_never_becomes_a_formula(text):
    assert rows({text: [text]}) == [[f"'{text}"], [f"'{text}"]]


def test_other_cells_are_left_as_they_are():
    cells = [-1.5, None, True, "<script>", "[red]", "$x^$", 'a,"b"\n']
    written = [row[0] for row in rows({"a": cells, "b": [1] * 7})[1:]]
    assert written == ["-1.5", "", "true", "<script>", "[red]", "$x^$", 'a,"b"\n']


def test_any_names_and_numbers_come_back_exactly():
    rng = np.random.default_rng(0)
    letters = list("'=+-@ \t\r\n\",;#éx")
    for _ in range(200):
        names = ["".join(rng.choice(letters, rng.integers(0, 5))) for _ in range(3)]
        table = {name: np.frombuffer(rng.bytes(40)) for name in names}
        np.testing.assert_equal(parse_numbers(table_bytes(table)), table)


def test_columns_must_be_equally_long():
    with pytest.raises(ValueError, match="differ in length"):
        table_bytes({"a": [1], "b": [1, 2]})
