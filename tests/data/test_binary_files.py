import bz2
import gzip
import io
import lzma
import struct
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ana_cli.data import limits

RATES = np.random.default_rng(0).uniform(2, 9, 30)
DAYS = pd.bdate_range("2021-03-01", periods=30)
SINCE_1970 = (DAYS - pd.Timestamp("1970-01-01")).days.to_numpy(float)
FRAME = pd.DataFrame({"day": DAYS, "rate": RATES})


def assert_rates(found, dt=1 / 252):
    assert np.r_[found.context[0], found.outcomes[:, 0]].tolist() == (RATES / 100).tolist()
    np.testing.assert_allclose(found.dt, dt)


def matlab(**variables):
    stream = io.BytesIO()
    savemat(stream, variables, do_compression=True)
    return stream.getvalue()


def r_object(value, **attributes):
    """A vector or a list as R serializes it. `class_` and `row_names` stand for R's own names."""
    if isinstance(value, np.ndarray):
        whole = value.dtype.kind == "i"
        kind, body = 13 if whole else 14, value.astype(">i4" if whole else ">f8").tobytes()
    elif isinstance(value[0], str):
        kind, body = 16, b"".join(map(r_text, value))
    else:
        kind, body = 19, b"".join(value)
    flags = kind | 0x100 * ("class_" in attributes) | 0x200 * bool(attributes)
    pairs = {
        key.rstrip("_").replace("_", "."): item if isinstance(item, bytes) else r_object(item)
        for key, item in attributes.items()
    }
    return struct.pack(">ii", flags, len(value)) + body + (r_pairs(pairs) if pairs else b"")


def r_text(text):
    return struct.pack(">ii", 0x40009, len(text)) + text.encode()


def r_pairs(pairs):
    tagged = (struct.pack(">ii", 0x402, 1) + r_text(key) + item for key, item in pairs.items())
    return b"".join(tagged) + R_NULL


def r_frame(**columns):
    rows = np.array([-(2**31), -30])
    return r_object([*columns.values()], names=[*columns], class_=["data.frame"], row_names=rows)


def rds(item):
    return b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + item


R_NULL = struct.pack(">i", 254)
R_DATES = r_object(SINCE_1970, class_=["Date"])
R_FRAME = r_frame(day=R_DATES, rate=r_object(RATES))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.sample(30, random_state=0),
        FRAME.set_index("day").rename_axis(None)[::-1],
        FRAME.set_index("day").tz_localize("Asia/Tokyo"),
        FRAME.assign(day=DAYS.date, site="north").astype({"rate": "Float64"}),
    ],
)
def test_parquet(read, frame):
    pytest.importorskip("pyarrow")
    assert_rates(read(frame.to_parquet()))


def test_matlab(read, refusal):
    datenums = SINCE_1970 + 719_529
    assert_rates(read(matlab(date=datenums, rate=RATES[:, None], n=30, about="text")))
    assert_rates(read(matlab(s={"date": datenums, "rate": RATES})))
    matrix = RATES.reshape(15, 2)
    np.testing.assert_array_equal(read(matlab(u=matrix), "vector").outcomes, matrix)
    both = matlab(u=matrix, rate=RATES)
    assert 'data.sheet to one of "u", "rate"' in refusal(both, "any")
    assert read(both, "any", sheet="u").columns == ("u1", "u2")
    assert_rates(read(both, column="rate", dt=0.5), 0.5)
    assert "no vector" in refusal(matlab(z=RATES * 1j))
    assert "damaged" in refusal(both[:200])
    assert "save -v7" in refusal(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("item", "dt"),
    [
        (R_FRAME, 1 / 252),
        (r_object(RATES, index=R_DATES, class_=["zoo"]), 1 / 252),
        (
            r_object(
                RATES,
                dim=np.array([30, 1]),
                dimnames=[R_NULL, r_object(["close"])],
                index=SINCE_1970 * 86_400,
                class_=["xts", "zoo"],
            ),
            1 / 252,
        ),
        (r_object(RATES, tsp=np.array([1990, 1990 + 29 / 12, 12]), class_=["ts"]), 1 / 12),
    ],
    ids=["data.frame", "zoo", "xts", "ts"],
)
def test_rds(read, item, dt):
    pytest.importorskip("rdata")
    assert_rates(read(rds(item)), dt)
    assert_rates(read(gzip.compress(rds(item))), dt)


def test_r_keeps_times_and_long_integers_in_doubles(read):
    pytest.importorskip("rdata")
    seconds = SINCE_1970 * 86_400 - 9 * 3600
    times = r_object(seconds, class_=["POSIXct", "POSIXt"], tzone=["Asia/Tokyo"])
    counts = r_object(np.arange(5, 95, 3).view(float), class_=["integer64"])
    found = read(rds(r_frame(when=times, count=counts)), "any", "previous")
    assert (found.summary["start"], found.outcomes[0, 0]) == ("2021-03-01", 8)


def test_rda(read, refusal):
    pytest.importorskip("rdata")
    objects = {"rates": R_FRAME, "other": r_frame(x=r_object(RATES + 1))}
    data = lzma.compress(b"RDX2\n" + rds(r_pairs(objects)))
    assert '"rates", "other"' in refusal(data)
    assert_rates(read(data, sheet="rates"))
    assert_rates(read(data, column="rate"))
    assert "damaged" in refusal(rds(R_FRAME)[:100])


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [("pyarrow.parquet", b"PAR1\x15", "parquet"), ("rdata", rds(R_FRAME), "r")],
    ids=["parquet", "r"],
)
def test_a_missing_extra_is_named(refusal, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal(content)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_text(read, refusal, monkeypatch, module):
    data = module.compress(FRAME.to_csv(index=False).encode())
    assert_rates(read(data))
    assert "damaged" in refusal(data[:-20])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    assert "when unpacked" in refusal(data)
