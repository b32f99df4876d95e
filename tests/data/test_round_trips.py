"""Known values, saved in a random mix of habits, come back exactly."""

import csv
import io
import json
import random
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ana_cli.data import describe
from ana_cli.errors import InputError

DATES = [
    "%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y",
    "%d %B %Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%d %H:%M:%S", "%a, %d %b %Y", "serial",
]  # fmt: skip
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"]
MISSING = [".", "ND", "NA", "null", "#N/A", ""]
TITLES = [["Données du marché"], [], ["Exported", "2024-03-01"], ["# 12 series, 3 sources"]]
NOTES = [[], ["Source: a bank, 2021"], ["* provisional"], ["1) revised in 2020"]]


def save(rng, header, rows):
    """Rows of text and (value, decimals) cells as bytes."""
    separator = rng.choice(",;\t|")
    comma, mark = rng.random() < 0.4, rng.choice(["", "", "opposite", "\u00a0"])

    def spell(cell):
        if isinstance(cell, str):
            return cell
        whole, part = f"{cell[0]:_.{cell[1]}f}".split(".")
        group = ",."[comma] if mark == "opposite" else mark
        return whole.replace("_", group) + ".,"[comma] + part

    rows = [[spell(cell) for cell in row] for row in rows]
    if header and rng.random() < 0.3:
        header = [rng.choice(["", "Unnamed: 0", "index"]), *header]
        rows = [[str(number), *row] for number, row in enumerate(rows)]
    for _ in range(rng.randrange(3)):
        rows.insert(rng.randrange(1, len(rows)), rng.choice([[], [""] * len(rows[0])]))
    if header:
        rows = [*rng.sample(TITLES, rng.randrange(3)), header, *rows]
    rows += rng.sample(NOTES, rng.randrange(3))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    return text.getvalue().encode(rng.choice(ENCODINGS))


def random_series(rng):
    frequency, dt = rng.choice([("B", 1 / 252), ("W-FRI", 1 / 52), ("MS", 1 / 12), ("QE", 1 / 4)])
    dates = pd.date_range(f"{rng.randrange(1950, 2000)}-03-01", periods=70, freq=frequency)
    rates = [rng.randrange(110, 999) / 100 for _ in dates]
    style = rng.choice(DATES)
    days = (dates - pd.Timestamp("1899-12-30")).days
    written = list(map(str, days)) if style == "serial" else list(dates.strftime(style))
    return dates, written, rates, dt


@pytest.mark.parametrize("seed", range(150))
def test_a_series_reads_as_its_clean_twin(read, seed):
    rng = random.Random(seed)
    dates, written, rates, dt = random_series(rng)
    rows = [[day, (rate, 2)] for day, rate in zip(written, rates, strict=True)]
    lost = rng.randrange(5, 60)
    rows[lost][1] = rng.choice(MISSING)
    header = ["Date", "Rate"] if written[0].isdigit() or rng.random() < 0.8 else None
    found = read(save(rng, header, rows[:: rng.choice([1, -1])]))

    kept = [at for at in range(70) if at != lost]
    pairs = [(a, b) for a, b in pairwise(kept) if b == a + 1 or dt < 0.01]
    assert found.context[:, 0].tolist() == [rates[a] / 100 for a, _ in pairs]
    assert found.outcomes[:, 0].tolist() == [rates[b] / 100 for _, b in pairs]
    assert set(found.dt) == {dt}
    summary = json.loads(json.dumps(found.summary, allow_nan=False))
    assert (summary["rows_used"], summary["rows_skipped"]) == (69, 1)
    assert (summary["start"], summary["end"]) == (f"{dates[0]:%F}", f"{dates[-1]:%F}")


@pytest.mark.parametrize("seed", range(100))
def test_a_table_reads_as_its_clean_twin(read, seed):
    rng = random.Random(seed)
    width, digits, scale = rng.randrange(2, 9), rng.choice([1, 2, 5]), 10 ** rng.randrange(7)
    values = [[round(rng.gauss(0, scale), digits) for _ in range(width)] for _ in range(30)]
    rows = [[(value, digits) for value in row] for row in values]
    header = [f"u{n}" for n in range(width)] if rng.random() < 0.7 else None
    if header and seed % 2:
        found = read(save(rng, header, rows), "any", ["U 0"])
        assert np.c_[found.context, found.outcomes].tolist() == values
    else:
        assert read(save(rng, header, rows), "vector").outcomes.tolist() == values


@pytest.mark.parametrize("seed", range(40))
def test_every_digit_survives_numpy_and_pandas(read, tmp_path, seed):
    rng = np.random.default_rng(seed)
    shape = (25, rng.integers(1, 6))
    values = rng.standard_normal(shape) * 10.0 ** rng.integers(-30, 30, shape[1])
    names = [f"x{n}" for n in range(shape[1])]
    frame, path = pd.DataFrame(values, columns=names), tmp_path / "saved.npy"
    for write in (
        lambda: np.save(path, values),
        lambda: np.save(path, frame.to_records(index=False)),
        lambda: np.savetxt(path, values),
        lambda: np.savetxt(path, values, header=" ".join(names)),
        lambda: np.savetxt(path, values, delimiter=",", header=",".join(names)),
        lambda: frame.to_csv(path),
        lambda: frame.to_csv(path, sep=";", decimal=",", index=False),
        lambda: frame.to_csv(path, sep=" ", index_label=False),
        lambda: pd.DataFrame(values).to_csv(path),
    ):
        write()
        np.testing.assert_array_equal(read(path, "any").outcomes, values)


@pytest.mark.parametrize("seed", range(100))
def test_one_bad_cell_is_quoted_wherever_it_lies(refusal, seed):
    rng = random.Random(seed)
    width, row = rng.randrange(2, 5), rng.choice([0, 1, 14, 29])
    rows = [[(rng.uniform(1, 9), 2) for _ in range(width)] for _ in range(30)]
    bad = rng.choice(["oops", "3.1x", "#DIV/0!", "<0.05", "1_000", "inf", "4°", "see note", "--2"])
    rows[row][rng.randrange(width)] = bad
    assert f'"{bad}"' in refusal(save(rng, [f"u{n}" for n in range(width)], rows), "vector")


@pytest.mark.parametrize("seed", range(150))
def test_damaged_bytes_give_an_answer_or_a_message(read, seed):
    rng = random.Random(seed)
    _, written, rates, _ = random_series(rng)
    rows = [[day, (rate, 2)] for day, rate in zip(written, rates, strict=True)]
    data = bytearray(save(rng, ["Date", "Rate"], rows))
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(rng.choice([40, len(data)]))
        data[at : at + rng.choice([0, 1, 30])] = rng.choices(b'\x00\x01\xff"\n\r,;.-e9 #', k=2)
    try:
        found = read(bytes(data))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert np.isfinite(found.outcomes).all() and (found.dt > 0).all()
        assert all(line.isprintable() for line in describe(found))
