"""A scikit-learn model behind FastAPI and the middleware, under a real uvicorn."""

from contextlib import closing

from benchmarks.serving import WINDOW, Client, bodies, load, rows, server, write_spec
from rff_spectral_drift import Monitor
from rff_spectral_drift.serving._listening import listen


def test_quiet_on_clean_traffic_and_an_alarm_on_drift(tmp_path):
    spec = write_spec(tmp_path, detector={"p_val": 0.01})
    drifted = rows(2, WINDOW)
    drifted[:, 3] += 0.6
    with (
        listen("127.0.0.1", 0) as listener,
        server(listener, spec),
        closing(Client(listener)) as client,
    ):
        assert {client.ask(body)[0] for body in bodies(rows(1, 2 * WINDOW))} == {200}
        status = client.settled()
        assert (status["windows"], status["drifted_windows"], status["alerts"]) == (2, 0, 0)

        assert {client.ask(body)[0] for body in bodies(drifted)} == {200}
        status = client.settled()
        assert (status["windows"], status["alerting"]) == (3, True)
        assert status["latest"]["drifted_columns"] == ["x3"]

        # Sent in pieces, and still in memory when SIGTERM comes.
        (body,) = bodies(rows(3, 1))
        assert client.ask(iter([body[:9], body[9:]])) == client.ask(body)
    with Monitor.from_yaml(spec) as monitor:
        assert monitor.status()["model"].pending == 2


def test_a_small_load_with_bad_bodies_a_failing_sink_and_a_restart(tmp_path):
    checks = load(tmp_path, 4000)
    del checks["memory is flat"]  # So short a run is all warm-up. The full benchmark checks it.
    assert checks == dict.fromkeys(checks, True)
