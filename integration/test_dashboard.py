"""Every query of the Grafana dashboard, put to a real Prometheus that scrapes a real sidecar."""

import json
import math
import re
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from string import Template

import httpx
import pytest

from integration.test_serving_sidecar import EXAMPLE, sidecar, status_after
from tests.monitoring import services
from tests.monitoring.workspace import Workspace, table

DASHBOARD = json.loads((EXAMPLE / "dashboard.json").read_text())


@contextmanager
def prometheus(folder, target):
    """Its API. It scrapes the sidecar as two instances, like two workers of one history."""
    workers = [{"targets": [target], "labels": {"instance": name}} for name in "ab"]
    job = {"job_name": "drift", "scrape_interval": "200ms", "static_configs": workers}
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            with httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False) as client:
                yield client
        finally:
            process.terminate()


def ask(api, path, **parameters):
    return api.get(path, params=parameters).raise_for_status().json()["data"]


def wait_for(api, query):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            if len(ask(api, "query", query=query)["result"]) == 2:
                return
        time.sleep(0.2)
    pytest.fail(f"Prometheus never had {query}")


def variables(api):
    """As Grafana fills them in for "All"."""
    values = {"__rate_interval": "1m"}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            query = Template(variable["query"]).substitute(values)
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
            found = ask(api, f"label/{label}/values", **{"match[]": series})
            values[variable["name"]] = f"({'|'.join(found)})"
    return values


def latest_values(api, target, values):
    """By legend, which must tell the series apart."""
    query, now = Template(target["expr"]).substitute(values), time.time()
    found = ask(api, "query_range", query=query, start=now - 2, end=now, step=1)["result"]
    legend = target["legendFormat"].replace("{{", "{").replace("}}", "}")
    shown = {legend.format(**each["metric"]): float(each["values"][-1][1]) for each in found}
    assert len(shown) == len(found) > 0, query
    assert all(map(math.isfinite, shown.values())), query
    return shown


def test_every_query_has_data(tmp_path):
    space, shown = Workspace(tmp_path), {}
    with services.serving("slack") as slack:
        slack.fault = lambda body: services.INVALID["slack"]
        detector = {"kernels": ["linear"], "p_val": 0.01}
        spec = space.spec(detector=detector, segments={"by": "store"}, sinks=[slack.sink])
        with (
            sidecar(spec, no_proxy="*") as client,
            prometheus(tmp_path, f"127.0.0.1:{client.base_url.port}") as api,
        ):
            client.post("/rows", json=table(2, 100).to_dict("records"))
            wait_for(api, "rff_drift_windows_total == 1")
            client.post("/rows", json=table(1, 130, shift=2).to_dict("records"))
            latest = status_after(client, 2)["latest"]
            wait_for(api, "rff_drift_refused_events == 1 and on(instance) rff_drift_alerting == 1")
            values = variables(api)
            for panel in DASHBOARD["panels"]:
                found = (latest_values(api, target, values) for target in panel["targets"])
                shown[panel["title"]] = {k: v for each in found for k, v in each.items()}
    assert (values["job"], values["monitor"]) == ("(drift)", "(shop)")
    assert shown["Alert"] == shown["Last window"] == shown["Changed columns"] == {"shop": 1}
    assert shown["Windows that drifted"] == {"shop": 0.5}
    assert shown["How large is the change?"] == {"shop": latest["effect_size"]}
    assert (shown["Drift by column"]["shop: x"], shown["Drift by column"]["shop: y"]) == (1, 0)
    assert shown["Drift by segment"] == {"shop: a": 1, "shop: b": 1}
    assert shown["Rows per second"]["shop: tested"] > 0
    assert shown["Rows that wait"] == {"shop": 30}
    assert shown["Events that did not arrive"]["shop: refused by webhook"] == 1
