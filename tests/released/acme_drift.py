"""A plugin written for release 0.1.0, with one of each kind. test_plugins.py installs it."""

import json
from pathlib import Path

import numpy as np
from pydantic import SecretStr
from scipy.stats import ks_2samp

from rff_spectral_drift import DriftDetector, DriftResult
from rff_spectral_drift.monitoring.sinks import Sink
from rff_spectral_drift.plugins import FeatureMap, Kernel, RandomFeatureKernel, hookimpl

#: Names that any author might give an attribute, so the base class must not claim them.
OWN_NAMES = "config data fitted kind model name preprocess result rows seed source state threshold"


class OneColumn(DriftDetector):
    class Options(DriftDetector.Options):
        column: int = 0

    def prepare(self, reference):
        self.reference = reference.numbers[:, self.options.column]
        self.schema = list(reference.names)
        self.settings = {"column": self.options.column}
        self.labels = {name: set(column.tolist()) for name, column in reference.labels.items()}
        for name in OWN_NAMES.split():
            setattr(self, name, "mine")

    def compare(self, batch):
        assert all(getattr(self, name) == "mine" for name in OWN_NAMES.split())
        assert list(batch.names) == self.schema
        assert all(set(batch.labels[name].tolist()) <= seen for name, seen in self.labels.items())
        numbers = batch.numbers if batch.labels else np.asarray(batch)
        found = ks_2samp(self.reference, numbers[:, self.settings["column"]], method="asymp")
        return DriftResult(
            is_drift=found.pvalue <= self.p_val, p_value=found.pvalue, statistic=found.statistic
        )


def read_every_view(rows):
    geometry, n = rows.geometry, len(rows)
    numeric, labelled = rows.numbers.shape[1], rows.codes.shape[1]
    for name in ("missing", "deviations", "standardised", "rank_cells", "normal_scores", "ranks"):
        assert getattr(rows, name).shape == (n, numeric), name
    assert rows.fingerprints.shape == rows.fresh.shape == (n,)
    assert (rows.codes.shape, rows.unseen.shape) == ((n, labelled, 2), (n, labelled))
    assert geometry.centre.shape == geometry.unit.shape == (numeric,)
    assert (len(geometry.normal_scores), len(geometry.levels)) == (numeric, labelled)
    assert geometry.echoes.ndim == 1
    assert callable(geometry.fit)
    assert rows.one_hot.shape == (n, geometry.levels.sum())
    assert rows.components.shape == rows.whitened.shape == (n, len(geometry.variances))
    assert rows.values.shape == rows.scaled.shape
    assert (np.abs(rows.ranks) <= 1).all()
    flags = rows.missing[:, geometry.often_missing]
    filled = np.where(rows.missing, geometry.centre, rows.numbers)
    for found, expected in [
        (rows.missing, np.isnan(rows.numbers)),
        (rows.one_hot.sum(axis=1), labelled),
        (rows.deviations, (filled - geometry.centre) / geometry.unit),
        (rows.values[:, :numeric], filled),
        (geometry.rounded(filled), filled),
        (rows.scaled, np.hstack([rows.standardised, flags, rows.one_hot])),
        (rows.normal_scores, geometry.normal_scores.take(rows.rank_cells)),
        (rows.centred, rows.scaled - geometry.mean),
        (rows.components, rows.centred @ geometry.axes),
    ]:
        assert np.allclose(found, expected, atol=1e-4)


class Views(Kernel):
    description = "a change that acme sees"
    weight = 2.0
    overfits = False

    def fit(self, sample, n_features, bandwidths, rng):
        read_every_view(sample)
        width = sample.ranks.shape[1]
        params = {"signs": rng.choice([-1.0, 1.0], width)}
        columns = np.arange(width)[:, None]
        return [
            FeatureMap(params),
            FeatureMap(params=params, test="plain", mixing=np.eye(width), emphasis=0.5),
            FeatureMap(params, test="scan", priors=np.ones(width), subjects=columns),
        ]

    def features(self, rows, params):
        read_every_view(rows)
        return rows.ranks * params["signs"]


class Waves(RandomFeatureKernel):
    rescale = False

    def draw(self, sample, bandwidth, n_features, rng):
        assert isinstance(rng, np.random.RandomState)
        return {"waves": rng.normal(size=(sample.shape[1], n_features)) / bandwidth}

    def transform(self, x, params):
        angles = x @ params["waves"]
        return np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(angles.shape[1])

    def gram(self, x, y, bandwidth):
        return np.exp(-((x[:, None] - y) ** 2).sum(axis=2) / (2 * bandwidth**2))

    def distances(self, sample):
        return np.linalg.norm(sample[:, None] - sample, axis=2)


class Pager(Sink):
    class Options(Sink.Options):
        token: SecretStr
        path: Path

    def send(self, event):
        self.note({**event, "token": self.options.token.get_secret_value()})

    def close(self):
        self.note({"kind": "closed"})

    def note(self, line):
        with self.options.path.open("a") as file:
            print(json.dumps(line), file=file)


class Faulty(DriftDetector):
    def compare(self, batch):
        raise RuntimeError("out of order")


def ridge(eigenvalues, lam):
    return 1 / (eigenvalues + lam)


@hookimpl
def register_detectors():
    return {"acme_ks": OneColumn, "acme_faulty": Faulty}


@hookimpl
def register_kernels():
    return {"acme_views": Views, "acme_waves": Waves()}


@hookimpl
def register_regularizers():
    return {"acme_ridge": f"{__name__}:ridge"}


@hookimpl
def register_preprocessors():
    return {"acme_abs": np.abs}


@hookimpl
def register_sinks():
    return {"acme_pager": Pager}
