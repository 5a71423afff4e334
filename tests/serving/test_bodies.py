import gzip
import json
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rff_spectral_drift import InputError
from rff_spectral_drift.serving._bodies import RequestError, parsed, rows_in

RECORDS = [{"x": 1.0, "store": "a"}, {"x": 2.0, "store": None}]
TABLE = {"columns": ["x", "store"], "data": [[1.0, "a"], [2.0, None]]}


def tensor(data, shape, name="x", datatype="FP32"):
    return {"name": name, "shape": shape, "datatype": datatype, "data": data}


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"instances": RECORDS, "signature_name": "serving"},
        {"records": RECORDS},
        {"dataframe_records": RECORDS},
        {"rows": RECORDS},
        {"inputs": RECORDS},
        TABLE,
        {"dataframe_split": TABLE},
        {"inputs": [tensor([1, 2], [2]), tensor(["a", None], [2, 1], "store", "BYTES")]},
    ],
)
def test_every_form_gives_the_same_records(document):
    assert rows_in(document) == RECORDS


def test_a_feature_may_be_named_like_an_envelope():
    assert rows_in({"rows": 3, "inputs": "usb"}) == {"rows": 3, "inputs": "usb"}


@pytest.mark.parametrize("data", [[1, 2, 3, None, 5, 6], [[1, 2, 3], [None, 5, 6]]])
def test_one_tensor_is_an_array_in_row_major_order(data):
    rows = rows_in({"inputs": [tensor(data, [2, 3])]})
    np.testing.assert_array_equal(rows, [[1, 2, 3], [np.nan, 5, 6]])


@pytest.mark.parametrize("shape", [[-1, 3], [2, -1]])
def test_a_size_of_minus_one_is_worked_out(shape):
    assert rows_in({"inputs": [tensor([1, 2, 3, 4, 5, 6], shape)]}).shape == (2, 3)


@pytest.mark.parametrize(
    ("datatype", "keys"),
    [
        ("INT64", [2**53 + 1, -(2**63) + 1]),
        ("INT64", [2**62 + 1, None]),
        ("UINT64", [2**64 - 1, 1]),
    ],
)
@pytest.mark.parametrize("spell", [int, str])
def test_large_integers_keep_every_digit(datatype, keys, spell):
    sent = tensor([key and spell(key) for key in keys], [2], "key", datatype)
    assert rows_in({"inputs": [sent]}).tolist() == keys
    assert [row["key"] for row in rows_in({"inputs": [sent, tensor([1, 2], [2])]})] == keys


def test_a_json_column_is_decoded_cell_by_cell():
    sent = tensor(['"a"', "null", "[1, 2]"], [3, 1], "v", "BYTES")
    sent["parameters"] = {"content_type": "pd_json"}
    assert rows_in({"inputs": [sent]}) == [{"v": "a"}, {"v": None}, {"v": [1, 2]}]


def binary(*tensors):
    """Each is a name, a datatype and the bytes of two values."""
    inputs = [
        {"name": n, "shape": [2], "datatype": kind, "parameters": {"binary_data_size": len(raw)}}
        for n, kind, raw in tensors
    ]
    return json.dumps({"inputs": inputs}).encode() + b"".join(raw for _, _, raw in tensors)


def test_binary_tensors_are_read_without_the_header_that_locates_them():
    body = binary(
        ("x", "FP16", struct.pack("<2e", 1.5, -2)),
        ("key", "INT64", struct.pack("<2q", 2**62 + 1, 7)),
        ("store", "BYTES", struct.pack("<I2sI", 2, "é".encode(), 0)),
    )
    assert rows_in(parsed(body)) == [
        {"x": 1.5, "key": 2**62 + 1, "store": "é"},
        {"x": -2, "key": 7, "store": ""},
    ]
    for wrong in (
        body[:-1],
        body + b"x",
        binary(("x", "FP32", b"12345")),
        binary(("x", "BF16", b"1234")),
        binary(("x", "BYTES", b"\x09\0\0\0a")),
    ):
        with pytest.raises(RequestError, match="binary tensors"):
            parsed(wrong)


def test_one_tensor_of_a_data_frame_keeps_its_name():
    request = {"inputs": [tensor([1, 2], [2, 1])], "parameters": {"content_type": "pd"}}
    assert rows_in(request) == [{"x": 1.0}, {"x": 2.0}]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("text", "object or a list"),
        ({"inputs": [tensor([1, 2, 3], [2, 2])]}, "holds 3 values"),
        ({"inputs": [tensor([1], [10**9, 10**9])]}, "holds 1 values"),
        ({"inputs": [tensor([], [10**9, 0])]}, "positive sizes"),
        ({"inputs": [tensor([1, 2, 3], [-1, 2])]}, "holds 3 values"),
        ({"inputs": [tensor([], [-1, 2])]}, "holds 0 values"),
        ({"inputs": [tensor([1], [-1, -1])]}, "one may be -1"),
        ({"instances": [{"x": [1]}, {"x": [1], "y": [1, 2]}]}, "Instance 2 is not a table"),
        ({"instances": [[{str(n): 0} for n in range(2100)]]}, "over 4,194,304 cells"),
        ({"inputs": [tensor(["a"], [1])]}, "do not fit its datatype"),
        ({"inputs": [tensor(None, [1])]}, "no 'data'"),
        ({"inputs": [tensor([1], [1]), tensor([1], [1])]}, "distinct names"),
        ({"inputs": [tensor([1], [1]), tensor([1, 2], [2], "y")]}, "number of rows"),
        ({"columns": ["x", "y"], "data": [[1]]}, "2 values"),
    ],
)
def test_a_malformed_document_names_its_fault(document, cause):
    with pytest.raises(InputError, match=cause):
        rows_in(document)


def test_nesting_is_limited_and_brackets_in_text_do_not_count():
    assert parsed(b"[" * 32 + b'"[[[["' + b"]" * 32)
    for depth in (33, 1_000_000):
        with pytest.raises(RequestError, match="nested more than 32"):
            parsed(b"[" * depth + b"]" * depth)


def test_a_compressed_body_is_held_to_the_limit_when_inflated():
    body = b"[" + b" " * 997 + b"1]"
    assert parsed(gzip.compress(body), "gzip", 1000) == [1]
    assert parsed(zlib.compress(body), "deflate", 1000) == [1]
    for data, encoding, limit, status in [
        (gzip.compress(body), "gzip", 999, 413),
        (gzip.compress(body)[:-4], "gzip", 1000, 400),
        (body, "gzip", 1000, 400),
        (body, "br", 1000, 415),
    ]:
        with pytest.raises(RequestError) as refusal:
            parsed(data, encoding, limit)
        assert refusal.value.status == status


KEYS = st.sampled_from(["inputs", "shape", "data", "datatype", "name", "columns", "parameters"])
JSON = st.recursive(
    st.none() | st.integers(-1, 2) | st.floats() | st.sampled_from(["BYTES", "a", 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=6,
)
TENSORS = st.fixed_dictionaries(
    {"name": JSON, "shape": JSON | st.just([1]), "datatype": JSON, "data": JSON}
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(JSON | st.fixed_dictionaries({"inputs": st.lists(TENSORS, max_size=2)}))
def test_any_json_gives_rows_or_an_input_error(document):
    try:
        rows = rows_in(parsed(json.dumps(document).encode()))
    except InputError:
        return
    assert isinstance(rows, list | dict | np.ndarray)


def test_base64_is_refused_and_not_taken_for_a_category():
    encoded = {**tensor(["YQ=="], [1], "store", "BYTES"), "parameters": {"content_type": "base64"}}
    with pytest.raises(InputError, match="base64"):
        rows_in({"inputs": [encoded]})
