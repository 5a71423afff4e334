"""What the harnesses share. Import it first, so that atheris sees the package's branches."""

import json
import logging
import random
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

# Left open, because the package imports its readers only when they are needed.
atheris.instrument_imports(include=["rff_spectral_drift"]).__enter__()

ODD_VALUES = [None, True, 0, -1, 2, 0.5, 2**31, 2**63, 10**400, float("nan"), float("inf")]
ODD_VALUES += ["", "x", "1", "\0", "\ud800", [], [[]], [None], [1, [2]], {}, {"x": {}}]


def folder(name):
    path = Path(__file__).parents[1] / "build" / "fuzz" / name
    (path / "corpus").mkdir(parents=True, exist_ok=True)
    return path


def edit(document, pick):
    """Replace, delete or repeat one value of a JSON document. `pick(n)` gives a number below n."""
    places, parents = [], [document]
    for parent in parents:
        if isinstance(parent, dict | list):
            for key in parent if isinstance(parent, dict) else range(len(parent)):
                places.append((parent, key))
                parents.append(parent[key])
    if not places:
        return
    parent, key = places[pick(len(places))]
    action = pick(5)
    if action == 0:
        del parent[key]
    else:
        values = ODD_VALUES if action < 3 else parents if action == 3 else [[parent[key]] * 2]
        parent[key] = json.loads(json.dumps(values[pick(len(values))]))


def json_mutator(data, max_size, seed):
    """For one byte of options and then JSON, which changes to single bytes mostly just break."""
    rng = random.Random(seed)
    with suppress(ValueError, RecursionError):
        if rng.random() < 0.5:
            document = json.loads(data[1:])
            edit(document, rng.randrange)
            return (data[:1] + json.dumps(document).encode())[:max_size]
    return atheris.Mutate(data, max_size)


def run(name, target, seeds, **options):
    from rff_spectral_drift import DriftError

    def attempt(data):
        with suppress(DriftError):
            target(data)

    warnings.simplefilter("ignore")
    logging.disable()
    corpus = folder(name) / "corpus"
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-artifact_prefix={corpus.parent}/", "-timeout=30", "-rss_limit_mb=3000"]
    is_repeat = any(not argument.startswith("-") for argument in sys.argv[1:])
    inputs = [] if is_repeat else [str(corpus)]
    atheris.Setup([sys.argv[0], *flags, *sys.argv[1:], *inputs], attempt, **options)
    atheris.Fuzz()
