"""What `serve` refuses before it opens a socket. integration/ runs the server."""

import socket
import sys

import pytest

from rff_spectral_drift.serving._access import token_for
from tests.cli.running import run


@pytest.fixture(autouse=True)
def _no_socket_and_no_token(monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("It would listen."))
    monkeypatch.delenv("RFF_DRIFT_TOKEN", raising=False)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_any_other_address_needs_a_token(capsys, host):
    outcome = run(capsys, "serve", "drift.yaml", "--host", host)
    assert outcome.status == 2
    assert "needs a bearer token" in outcome.err


@pytest.mark.parametrize("token", ["", "\n", "two secrets", "secrét", "secret" * 1000])
def test_an_unusable_token_is_refused_and_not_shown(capsys, monkeypatch, token):
    monkeypatch.setenv("RFF_DRIFT_TOKEN", token)
    outcome = run(capsys, "serve", "drift.yaml")
    assert outcome.status == 2
    assert "The token in RFF_DRIFT_TOKEN" in outcome.err
    assert "secr" not in outcome.err


def test_a_metrics_address_does_not_lift_the_need_for_a_token(capsys):
    flags = "--host", "0.0.0.0", "--metrics-address", "127.0.0.1:0"
    assert "needs a bearer token" in run(capsys, "serve", "drift.yaml", *flags).err


@pytest.mark.parametrize("address", ["9464", ":9464", "::1:9464", "127.0.0.1:", "127.0.0.1:65536"])
def test_a_metrics_address_names_its_host_and_port(capsys, address):
    outcome = run(capsys, "serve", "drift.yaml", "--metrics-address", address)
    assert outcome.status == 2
    assert "HOST:PORT" in outcome.err


def test_the_token_file_comes_before_the_environment(monkeypatch, tmp_path):
    assert [token_for(host, None) for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    monkeypatch.setenv("RFF_DRIFT_TOKEN", "from-environment")
    assert token_for("192.0.2.1", None) == "from-environment"
    (tmp_path / "token").write_text("from-file\n")
    assert token_for("192.0.2.1", tmp_path / "token") == "from-file"


def test_without_the_extra_the_error_names_it(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    monkeypatch.delitem(sys.modules, "rff_spectral_drift.serving._listening", raising=False)
    outcome = run(capsys, "serve", "drift.yaml")
    assert outcome.status == 2
    assert "rff-spectral-drift[serve]" in outcome.err
