"""docs/cli.md and files.md, and the commands of monitoring.md. `serve` is in test_serving.py."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

import rff_spectral_drift
from rff_spectral_drift import ExactSpectralDrift, RFFSpectralDrift, load
from tests.released.client import (
    EVENT,
    RESULT,
    csv,
    holds,
    json_lines,
    lacking,
    query,
    rff_drift,
    spec,
    table,
)

STRICT = "--kernels linear,columns --p-val 0.001 --n-permutations 1999"


def test_help_version_and_plugins():
    assert rff_spectral_drift.__version__ in rff_drift("--version").out
    for command in ("", "check", "fit", "init", "validate", "run", "report", "serve", "plugins"):
        assert rff_drift(f"{command} --help").status == rff_drift(f"{command} -h").status == 0
    listed = rff_drift("plugins")
    names = """rff_spectral exact_spectral rff_spectral_online gaussian laplace nystroem whitened
        linear ranks level spread neighbourhoods pairs columns missing showalter tikhonov none
        sqlite jsonl log webhook"""
    assert (listed.status, lacking(listed.out.split(), names)) == (0, set())


def test_check():
    assert rff_drift(f"check train.csv {csv('same.csv', table(1, 80))} {STRICT}").status == 0
    csv("moved.csv", table(1, 80, shift=2))
    found = rff_drift(f"check train.csv moved.csv {STRICT} --json --report out.html")
    (result,) = json_lines(found.out)
    assert (found.status, lacking(result, RESULT), result["drifted_columns"]) == (1, set(), ["x"])
    assert "<svg" in Path("out.html").read_text()
    for mistake in ("absent.csv", "same.csv --p-val 2", "same.csv --exclude z", "same.csv --what"):
        failed = rff_drift(f"check train.csv {mistake}")
        assert (failed.status, failed.out, bool(failed.err)) == (2, "", True)


def test_detector_flags_are_the_options_in_check_and_fit():
    reference, batch = (
        table(seed, 200).assign(code=[1, 2 + seed] * 100, user_id=range(200)) for seed in (0, 1)
    )
    csv("a.csv", reference), csv("b.csv", batch)
    flags = """--detector rff_spectral --exclude y --exclude store --p-val 0.1 --min-effect 0.01
        --categorical code --include user_id --block-size 2 --kernels gaussian --kernels columns
        --n-permutations 79 --n-features 8 --seed 3"""
    options = {"p_val": 0.1, "min_effect": 0.01, "block_size": 2, "n_permutations": 79, "seed": 3}
    options |= {"categorical": ["code"], "include": ["user_id"], "n_features": 8}
    tested = reference.drop(columns=["y", "store"])
    expected = RFFSpectralDrift(tested, kernels=["gaussian", "columns"], **options).test(batch)
    assert rff_drift(f"fit a.csv --out a.rffd {flags}").status == 0
    holds(load("a.rffd").get_config(), min_effect=0.01)
    for line in (f"check a.csv b.csv --json {flags}", "check a.rffd b.csv --json"):
        found = json.loads(rff_drift(line).out)
        holds(
            found, statistic=pytest.approx(expected.statistic), p_value=expected.p_value, level=0.1
        )
        assert {column["name"] for column in found["columns"]} == {"x", "code", "user_id"}
    assert rff_drift("check a.rffd b.csv --p-val 0.2").status == 2
    assert rff_drift("fit train.csv --out a.rffd --detector exact_spectral").status == 0
    assert isinstance(load("a.rffd"), ExactSpectralDrift)


@pytest.mark.parametrize("name", ["a.tsv", "a.csv.gz", "a.jsonl", "a.parquet"])
def test_formats(name):
    rows = table(1, 50, shift=2)
    rows.to_csv("a.tsv", sep="\t", index=False), csv("a.csv.gz", rows)
    rows.to_json("a.jsonl", orient="records", lines=True), rows.to_parquet("a.parquet")
    found = json.loads(rff_drift(f"check train.csv {name} {STRICT} --json").out)
    holds(found, n_batch=50, drifted_columns=["x"])


@pytest.mark.parametrize("name", ["odd.csv", "odd.xlsx"])
def test_reading_flags_and_keys(name):
    rows = table(0, 100).rename(columns={"store": "склад"}).assign(day="01/02/2024")
    rows.loc[:24, "y"] = -999
    if name == "odd.csv":
        text = "a|b|c|d\n" + rows.to_csv(index=False, sep="|", decimal=",")
        Path(name).write_bytes(text.encode("cp1251"))
        how = {"encoding": "cp1251", "separator": "|", "decimal": ",", "header_row": 2}
    else:
        with pd.ExcelWriter(name) as book:
            table(1, 20).to_excel(book, sheet_name="other", index=False)
            rows.to_excel(book, sheet_name="sales", index=False)
        how = {"sheet": "sales"}
    how["date_format"] = "%d/%m/%Y"
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in how.items())
    flags += " --missing -999 --missing gone"
    assert rff_drift(f"fit {name} --out a.rffd --exclude day {STRICT} {flags}").status == 0
    assert rff_drift(f"init {name} --out new.yaml {flags}").status == 0
    assert rff_drift("validate new.yaml").status == 0
    spec(reference=name, read=how | {"missing": ["-999"]}, columns={"exclude": ["day"]})
    for result in (
        json.loads(rff_drift(f"check a.rffd {name} --json {flags}").out),
        json.loads(rff_drift(f"run drift.yaml {name} --json").out)["result"],
    ):
        gaps = {column["name"]: column["missing_in_batch"] for column in result["columns"]}
        assert gaps == {"x": 0, "y": 0.25, "склад": 0}


def test_init_and_validate():
    (monitor,) = yaml.safe_load(rff_drift("init train.csv").out)["monitors"]
    holds(monitor["detector"], p_val=0.01)
    holds(monitor["alert"], after=2, of=3)
    assert [rff_drift("init train.csv --out new.yaml").status for _ in range(2)] == [0, 2]
    assert not lacking(json.loads(rff_drift("validate --schema").out)["properties"], "monitors")
    assert rff_drift(f"validate {spec()}").status == 0
    assert not Path("drift.db").exists()
    for keys in ({"windw": {}}, {"detector": {"update_x_ref": {"last": 100}}}):
        assert rff_drift(f"validate {spec(**keys)}").status == 2


def test_run_and_report():
    spec({"name": "other"})
    assert rff_drift("report drift.yaml").status == 2  # nothing is tested yet
    csv("a.csv", table(1, 99)), csv("b.csv", table(2, 51)), csv("c.csv", table(3, 50, shift=3))
    for _ in range(2):
        assert rff_drift("run drift.yaml a.csv b.csv").status == 0
        assert query("SELECT tested, tail - head FROM monitors") == [(100, 50)] * 2
    assert rff_drift("run drift.yaml b.csv --finish --monitor other").status == 0
    assert query("SELECT tested FROM monitors ORDER BY name") == [(150,), (100,)]
    found = rff_drift("run drift.yaml c.csv --monitor shop --json")
    events = json_lines(found.out)
    assert (found.status, [event["kind"] for event in events]) == (1, ["result", "alert"])
    assert not lacking(events[0], EVENT)
    assert rff_drift("run drift.yaml absent.csv").status == 2
    for flags, page in (("", "report.html"), ("--out own.html", "own.html")):
        assert rff_drift(f"report drift.yaml {flags}").status == 0
        assert "shop" in Path(page).read_text()
    assert rff_drift("report drift.yaml --out train.csv").status == 2
