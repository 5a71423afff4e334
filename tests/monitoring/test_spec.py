import json
from importlib.metadata import entry_points
from pathlib import Path

import jsonschema
import pytest
import yaml

from rff_spectral_drift import InputError
from rff_spectral_drift.monitoring.pipeline import Pipeline
from rff_spectral_drift.monitoring.spec import history_paths, json_schema, load_spec
from rff_spectral_drift.plugins.registry import Registry
from tests.monitoring.workspace import table

ROOT = Path(__file__).parents[2]
START = "version: 1\nmonitors:\n  - name: shop\n    reference: train.csv\n"
EXAMPLE = (ROOT / "docs/reference/spec.md").read_text().split("```yaml\n")[1].split("```")[0]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "spec.yaml").write_bytes(text.encode(encoding))
        return load_spec(tmp_path / "spec.yaml")

    return load


def test_the_manuals_example_builds(load, tmp_path, monkeypatch):
    monkeypatch.setenv("DRIFT_WEBHOOK", "http://127.0.0.1/hook")
    (tmp_path / "data").mkdir()
    rows = table(0, 100).assign(request_id=range(100), store=[1, 2] * 50)
    rows.to_parquet(tmp_path / "data/train.parquet")
    (blueprint,) = load(EXAMPLE)
    pipeline = Pipeline(blueprint)
    assert pipeline.checks.schema.tested == ("x", "y", "store")
    assert pipeline.checks.schema.categorical == ("store",)
    assert (pipeline.cutter.max_age, blueprint.spec.alert.cooldown) == (600, 3600)
    assert (pipeline.detectors.whole.p_val, blueprint.history.path) == (0.01, tmp_path / "drift.db")
    monkeypatch.delenv("DRIFT_WEBHOOK")
    assert history_paths(tmp_path / "spec.yaml") == {"checkout": tmp_path / "drift.db"}


@pytest.mark.parametrize("key", ["only", "include"])
def test_only_has_an_earlier_name(load, tmp_path, key):
    table(0, 100).to_csv(tmp_path / "train.csv", index=False)
    assert Pipeline(*load(f"{START}    columns: {{{key}: [y]}}")).checks.schema.tested == ("y",)
    with pytest.raises(InputError, match=rf"columns\.{key}.*'z'"):
        Pipeline(*load(f"{START}    columns: {{{key}: [z]}}"))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("columns: {only: [x], include: [y]}", "line 5: columns: include is the earlier name"),
        ("windw: {rows: 5}", "line 5: There is no key 'windw'. Did you mean 'window'"),
        ("window:\n      rows: 5\n      max_agee: 1h", "line 7: .*Did you mean 'max_age'"),
        ("detector:\n      p_value: 0.1", "line 6: .*Did you mean 'p_val'"),
        ("segments: {column: a}", "line 5: .*The keys here: 'by', 'min_rows'"),
        ("sinks:\n      - {type: jsonl, pth: a}", "line 6: .*Did you mean 'path'"),
        ("reference: again.csv", "line 5: The key 'reference' is on line 4 already"),
        ("detector: {type: rff_spectrl}", "line 5: .*Did you mean 'rff_spectral'"),
        ("detector: {preprocess_fn: 'os:getcwd'}", "line 5: There is no preprocessor"),
        ("detector: {kernels: [gausian]}", "line 5: .*Did you mean 'gaussian'"),
        ("detector: {p_val: 5}", "line 5: detector.p_val: .*less than 1; got 5"),
        ("detector: {type: rff_spectral_online}", "line 5: The key 'ert' is required"),
        ("window: {max_age: soon}", "line 5: window.max_age: should be a duration"),
        ("window: {period: 1d}", "line 5: window: period needs time_column"),
        ("window: 500", "line 5: window: should be keys with values"),
        ("alert: {after: 3, of: 2}", "line 5: alert: `after` cannot exceed `of`"),
        ("sinks: [{path: a}]", "line 5: A sink needs a 'type'"),
        ("sinks: [{type: sqlite}, {type: sqlite}]", "one history"),
        ("sinks: [{type: webhook, url: '${NOT_SET_ANYWHERE}'}]", "NOT_SET_ANYWHERE is not set"),
        ("sinks: [{type: webhook, url: ${URL}}]", "line 5: .*Put quotes around"),
        ("sinks: [{type: webhook, url: 'file:///a'}]", "should be an http"),
        ("read: !!python/name:os.getcwd ''", "line 5: The tag .* cannot be used"),
        ('read: "\\UFFFFFFFF"', "line 5: .*backslashes in single quotes"),
        ('read: "\\U00110000"', "line 5: .*backslashes in single quotes"),
        ('sinks: [{type: sqlite, path: "a\\01.db"}]', "line 5: .*backslashes in single quotes"),
        ("window: {rows:5}", "line 5: Put a space after the colon of 'rows'"),
        ("read: *nowhere", "line 5: .*no anchor.*quotes"),
        ("\twindow: {}", "line 5: .*not tabs"),
        ("read: &loop {a: *loop}", "nested over 20 deep"),
        ("read: &loop {<<: *loop}", "nested over 20 deep"),
        pytest.param("read: " + "[" * 600, "nested over 20 deep|not valid YAML", id="deep"),
        pytest.param("# " + "x" * 300_000, "over the limit", id="long"),
    ],
)
def test_mistakes_are_located_and_explained(load, lines, message):
    with pytest.raises(InputError, match=message) as caught:
        load(f"{START}    {lines}\n")
    assert "spec.yaml" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Expected the keys"),
        (START.replace("version: 1", "version: 2\nnovelty: 1"), "version 2.*Upgrade"),
        (START + START.partition("monitors:\n")[2], "line 5: Two monitors are named 'shop'"),
        (START + "---\n" + START, "line 6: A second document"),
    ],
)
def test_mistakes_in_the_whole(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_alias_expansion_is_limited(load):
    levels = [f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="Aliases expand"):
        load("\n".join(["x-0: &a0 1", *levels, START]))


def test_aliases_of_a_long_text_are_limited(load):
    with pytest.raises(InputError, match=r"Aliases expand.*characters"):
        load(f"x-long: &a {'a' * 10_000}\n{START}    columns: {{exclude: [{'*a, ' * 2000}]}}")


def test_anchors_variables_and_plain_words(load, monkeypatch):
    monkeypatch.setenv("ROWS", "250")
    monkeypatch.setenv("TRICKY", "a: [b, ${ROWS}")
    (blueprint,) = load(
        "x-usual: &usual {rows: 5, max_age: 1h30m}\n"
        f"{START}    window: {{<<: *usual, rows: '${{ROWS}}'}}\n"
        "    detector: {p_val: 1e-3}\n"
        "    alert:\n"
        "    columns:\n"
        "      exclude: [no, 010, 2024-01-01, '${TRICKY}', '${UNSET_NAME:-b}', '$${ROWS}']\n"
    )
    spec = blueprint.spec
    assert (spec.window.rows, spec.window.max_age, spec.detector["p_val"]) == (250, 5400, 0.001)
    assert spec.columns.exclude == ("no", "010", "2024-01-01", "a: [b, ${ROWS}", "b", "${ROWS}")


def test_encodings(load):
    text = START.replace("shop", "café").replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "utf-32"):
        assert load(text, encoding)[0].spec.name == "café"
    assert load(START.replace("shop", "a\xa0b"))[0].spec.name == "a\xa0b"
    with pytest.raises(InputError, match=r"line 3: .*Save the file as UTF-8"):
        load(text, "cp1252")


@pytest.mark.parametrize(
    "line",
    [
        "sinks: [{type: webhook, url: 'htp://a/hunter2'}]",
        "sinks: [{type: webhook, url: 'http://a/hunter2' oops}]",
        "sinks: [{type: webhook, url: 'http://a', headers: {'A B': hunter2}}]",
        "sinks: [{type: webhook, url:http://a/hunter2}]",
        "sinks: [{type: webhook, url: 'http://a', headers: {Key: *hunter2}}]",
        "sinks: [{type: webhook, url: 'http://a', headers: {Key: !hunter2 }}]",
        "window: {rows: '${SECRET}'}",
    ],
)
def test_errors_do_not_quote_secrets(load, monkeypatch, line):
    monkeypatch.setenv("SECRET", "hunter2")
    with pytest.raises(InputError) as caught:
        load(f"{START}    {line}\n")
    assert "hunter2" not in str(caught.value)
    assert caught.value.__cause__ is None


def keys_of(schema):
    """What the options say. The layout around it changes with pydantic's version."""
    return {
        name: {
            key: (o.get("description"), o.get("default")) for key, o in part["properties"].items()
        }
        for name, part in {"": schema, **schema["$defs"]}.items()
    }


def test_the_published_schema_is_current(monkeypatch):
    """To renew it: rff-drift validate --schema > docs/spec.schema.json, without plugins."""
    published = json.loads((ROOT / "docs/spec.schema.json").read_text())
    # It leaves out the detectors that are registered only where alibi-detect is installed.
    monkeypatch.setattr("rff_spectral_drift.plugins.builtins.find_spec", lambda name: None)
    builtins = Registry(entry_points(group="rff_spectral_drift", name="builtins"))
    current = json.loads(json.dumps(json_schema(builtins)))
    assert keys_of(published) == keys_of(current)
    for schema in (published, current):
        validator = jsonschema.Draft202012Validator(schema)
        validator.validate(yaml.safe_load(EXAMPLE))
        validator.validate(yaml.safe_load((ROOT / "examples/flights_year/spec.yaml").read_text()))
        for right, wrong in [
            ("p_val", "pval"),
            ("path:", "pth:"),
            ("500", "many"),
            ("of:", "off_:"),
        ]:
            assert not validator.is_valid(yaml.safe_load(EXAMPLE.replace(right, wrong)))
