import numpy as np
import pytest

from core.analysis.envelope import envelope, reduce_to_columns


def pieces(values, width):
    return [values[start : start + width] for start in range(0, len(values), width)]


@pytest.mark.parametrize("width", [1, 7, 50, 64])
def test_each_column_has_the_extremes_the_flags_and_the_count_of_its_samples(width):
    rng = np.random.default_rng(0)
    values = rng.normal(size=50) + 1j * rng.normal(size=50)
    flags = (1 << rng.integers(0, 8, 50)).astype(np.uint8)
    expected = [
        [v.real.min(), v.real.max(), v.imag.min(), v.imag.max(), sum(set(f.tolist())), len(v)]
        for v, f in zip(pieces(values, width), pieces(flags, width), strict=True)
    ]
    assert reduce_to_columns(values, flags, width).T.tolist() == expected


def test_samples_without_a_value_are_counted_and_flagged_but_are_no_extremes():
    missing = complex(np.nan, np.nan)
    values = np.array([missing, 1 - 2j, missing, missing, missing])
    assert reduce_to_columns(values, np.array([1, 0, 0, 4, 0], np.uint8), 3).T.tolist() == [
        [1, 1, -2, -2, 1, 3],
        [np.inf, -np.inf, np.inf, -np.inf, 4, 2],
    ]


def test_no_samples_give_no_columns():
    assert reduce_to_columns(np.zeros(0, complex), np.zeros(0, np.uint8), 4).shape == (6, 0)


@pytest.mark.parametrize("bucket", [1, 7, 50, 64])
def test_an_envelope_has_the_extremes_of_every_bucket_of_every_row(bucket):
    rows = np.random.default_rng(1).normal(size=(2, 50))
    least, most = envelope(rows, bucket)
    assert least.tolist() == [[min(piece) for piece in pieces(row, bucket)] for row in rows]
    assert most.tolist() == [[max(piece) for piece in pieces(row, bucket)] for row in rows]


def test_an_envelope_is_nan_only_where_a_whole_bucket_is():
    found = envelope(np.array([2, np.nan, 5, np.nan, np.nan, np.nan, -1]), 3)
    np.testing.assert_array_equal(found, [[2, np.nan, -1], [5, np.nan, -1]])
