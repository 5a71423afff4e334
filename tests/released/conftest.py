import warnings

import pytest

pytest.register_assert_rewrite("tests.released.client")

from rff_spectral_drift import DriftWarning  # noqa: E402
from tests.released.client import csv, table  # noqa: E402


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    csv("train.csv", table(0, 600))


@pytest.fixture(autouse=True)
def _warnings_are_not_errors():
    """As in a user's program: a later release may warn of more."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        yield
