import io
import json
import zipfile

import numpy as np
import pytest

from rff_spectral_drift import ExactSpectralDrift, InputError, RFFSpectralDrift, load
from rff_spectral_drift.storage import archive
from tests.support import normal, shop


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "detector.rffd"
    RFFSpectralDrift(shop(0, 50)).save(path)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("kind", "rows", "options"),
    [
        (RFFSpectralDrift, 100, {"categorical": ["store"]}),
        (RFFSpectralDrift, 3000, {"min_effect": 0.001, "block_size": 2}),
        (RFFSpectralDrift, 700, {"update_x_ref": {"reservoir_sampling": 700}, "sigma": [1, 2]}),
        (ExactSpectralDrift, 100, {"kernels": "laplace"}),
    ],
)
def test_a_loaded_detector_gives_the_same_results(tmp_path, kind, rows, options):
    detector = kind(shop(0, rows), n_features=8, **options)
    detector.predict(shop(1, 60))
    detector.save(tmp_path)
    loaded = load(tmp_path)
    assert (type(loaded), loaded.options) == (kind, detector.options)
    assert loaded.predict(shop(2, 60)) == detector.predict(shop(2, 60))
    assert loaded.test(shop(3, 80, shift=1)) == detector.test(shop(3, 80, shift=1))


def test_a_lambda_fails_at_save_time_and_leaves_the_old_file(tmp_path, saved):
    (tmp_path / "d").write_bytes(saved)
    with pytest.raises(InputError, match="register_preprocessors"):
        RFFSpectralDrift(normal(0, 30)[0], preprocess_fn=lambda x: x).save(tmp_path / "d")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [saved]


def test_a_saved_detector_is_not_taken_for_data(tmp_path):
    RFFSpectralDrift(shop(0, 50)).save(f"{tmp_path}/new/")
    with pytest.raises(InputError, match=r"load\(\)"):
        RFFSpectralDrift(tmp_path / "new" / "detector.rffd")


def test_damage_is_reported(tmp_path, saved):
    flipped = bytearray(saved)
    flipped[saved.index(b"NUMPY") + 200] ^= 1
    for data in (b"", saved[: len(saved) // 2], bytes(flipped), saved[:-1] + b"x"):
        (tmp_path / "d").write_bytes(data)
        with pytest.raises(InputError, match="damaged"):
            load(tmp_path / "d")


def rewritten(saved, change):
    with zipfile.ZipFile(io.BytesIO(saved)) as file:
        members = {name: file.read(name) for name in file.namelist()}
    change(members)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, data in members.items():
            file.writestr(name, data)
        file.comment = archive._checksum(members)
    return buffer.getvalue()


def test_a_later_version_asks_for_an_upgrade(tmp_path, saved):
    def advance(members):
        manifest = {**json.loads(members["manifest.json"]), "version": archive.VERSION + 1}
        members["manifest.json"] = json.dumps(manifest).encode()

    (tmp_path / "d").write_bytes(rewritten(saved, advance))
    with pytest.raises(InputError, match="Upgrade"):
        load(tmp_path / "d")


def test_a_pickled_array_is_never_loaded(tmp_path, saved):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}]), allow_pickle=True)
    (tmp_path / "d").write_bytes(rewritten(saved, lambda m: m.update({"0.npy": buffer.getvalue()})))
    with pytest.raises(InputError, match="allow_pickle"):
        load(tmp_path / "d")


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("reference", []),
        ("schema", None),
        ("type", []),
        ("options", 1),
        ("fitted", {"pairs": []}),
        ("fitted", {"pairs": [["tuning", "x"]]}),
    ],
)
def test_a_wrong_part_under_a_right_checksum_is_damage(tmp_path, saved, part, value):
    def spoil(members):
        manifest = json.loads(members["manifest.json"])
        manifest["content"][part] = value
        members["manifest.json"] = json.dumps(manifest).encode()

    (tmp_path / "d").write_bytes(rewritten(saved, spoil))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "d")


def test_too_long_a_name_is_an_input_error(tmp_path):
    assert not archive.is_saved(tmp_path / ("x" * 400))
    with pytest.raises(InputError, match="Cannot read"):
        load(tmp_path / ("x" * 400))
