import tracemalloc

import pytest

from rff_spectral_drift.data.gate import as_frame

LONG = "a" * 100_000


@pytest.mark.parametrize(
    "rows", [[[1.0] * 10] * 49 + [[LONG] + [1.0] * 9], [{"x": [LONG] + [1] * 499}]]
)
def test_one_long_string_does_not_widen_every_cell(rows):
    tracemalloc.start()
    try:
        assert len(as_frame(rows)) == len(rows)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50 * len(LONG)
