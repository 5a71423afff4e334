"""Delta tables, written by the real package."""

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

from rff_spectral_drift import InputError, RFFSpectralDrift
from rff_spectral_drift.data.files import open_file


def rows(seed, count, mean=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"x": rng.normal(mean, size=count), "store": rng.choice(["a b", "c"], count)}
    )


@pytest.mark.parametrize("partition_by", [None, ["store"]])
def test_only_live_rows_are_read(tmp_path, partition_by):
    path, live = tmp_path / "my table", rows(1, 500)
    write_deltalake(path, rows(0, 500, mean=5), partition_by=partition_by)
    write_deltalake(path, live, mode="overwrite")
    DeltaTable(path).delete("x > 1")
    live = live[live.x <= 1]
    frame = open_file(path).collect()
    found = zip(frame.column("x").tolist(), frame.column("store").tolist(), strict=True)
    assert sorted(found) == sorted(zip(live.x, live.store, strict=True))
    assert not RFFSpectralDrift(path, p_val=0.01).test(rows(2, 200).query("x <= 1")).is_drift


def test_a_column_that_was_added_later_is_read(tmp_path):
    write_deltalake(tmp_path, rows(0, 30))
    write_deltalake(tmp_path, rows(1, 20).assign(z=1.5), mode="append", schema_mode="merge")
    assert np.isnan(open_file(tmp_path).collect().column("z")).sum() == 30


def test_a_damaged_log_is_refused(tmp_path):
    write_deltalake(tmp_path, rows(0, 30))
    next((tmp_path / "_delta_log").glob("*.json")).write_text("{oops")
    with pytest.raises(InputError, match="Cannot read"):
        open_file(tmp_path)
