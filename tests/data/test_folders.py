"""Folders of Parquet files. Real Delta tables are in integration/test_delta.py."""

import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rff_spectral_drift import InputError
from rff_spectral_drift.data.files import open_file
from tests.data.tables import fitted, table


@pytest.fixture
def lake(tmp_path):
    for day in (1, 2):
        (folder := tmp_path / f"env=live/lake/day={day}").mkdir(parents=True)
        table(day, 100).to_parquet(folder / "part.parquet")
    return tmp_path / "env=live/lake"


def test_partition_keys_count_only_below_the_folder_that_was_named(lake):
    assert open_file(lake).head(1).names == ("x", "day")
    for path in (lake / "day=1", lake / "day=1/part.parquet"):
        assert open_file(path).head(1).names == ("x",)


def test_a_partition_has_its_key_if_the_reference_has_it(lake):
    detector = fitted(lake)
    expected = detector.test(table(2, 100).assign(day=2))
    assert detector.test(lake / "day=2/part.parquet") == detector.test(lake / "day=2") == expected


def test_the_schemas_of_the_files_are_unified(tmp_path):
    first = {"n": [1], "t": [None], "code": [7], "s": [{"a": 1}]}
    second = {"n": [2.5], "t": ["a"], "code": ["b"], "s": [{"a": 2}], "z": [3.5]}
    for name, columns in (("a", first), ("b", second)):
        pq.write_table(pa.table(columns), tmp_path / f"{name}.parquet")
    frame = open_file(tmp_path).collect()
    found = [frame.column(name).tolist() for name in ("n", "t", "code", "s.a")]
    assert found == [[1, 2.5], [None, "a"], ["7", "b"], [1, 2]]
    assert str(frame.column("z").tolist()) == "[nan, 3.5]"


def test_a_column_of_later_files_is_tested_and_may_be_absent(tmp_path):
    table(0, 100).to_parquet(tmp_path / "a.parquet")
    table(1, 100, z=lambda rng: rng.normal()).to_parquet(tmp_path / "b.parquet")
    detector = fitted(tmp_path)
    assert detector.test(table(2, 50).assign(z=9)).drifted_columns == ("z",)
    assert "'z'" in detector.test(table(2, 50)).notes[0]


def test_a_delta_table_is_never_read_as_plain_files(lake, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    (lake / "_delta_log").mkdir()
    with pytest.raises(InputError, match=r"Delta table.*rff-spectral-drift\[delta\]"):
        open_file(lake)
    for folder in (lake / "day=1", lake.parent):
        with pytest.raises(InputError, match="table's own folder"):
            open_file(folder)
