"""From what older files hold to what the code expects now."""

import json
from dataclasses import replace
from importlib.resources import files
from typing import Any

from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.features import Features


def migrated(kind: str, version: int, content: dict[str, Any]) -> dict[str, Any]:
    """The content of an archive as the latest version would hold it, one version at a time."""
    if kind == "detector" and version < 2:
        # Version 1 had the fitted parts at the top, and left the tuned numbers to the code.
        content = {**content, "fitted": {**content, "tuning": tuning_of_version_1()}}
        if "schema" in content and "reference" in content:
            # It also kept labels as they were written, so batches are spelled to match.
            labels = content["reference"].rows.labels
            written = {name: column.categories for name, column in labels.items()}
            content["schema"] = replace(content["schema"], spellings=written)
    return content


def tuning_of_version_1() -> Tuning:
    """Numbers that it lacks belong to things that it did not have, such as groups."""
    numbers = json.loads(files(__package__).joinpath("tuning-1.json").read_bytes())
    values: Any = {k: tuple(v) if type(v) is list else v for k, v in numbers.items()}
    return Tuning(**values)


def features_of_version_1(encoder: Any, plan: dict[str, Any]) -> Features:
    """Version 1 kept the scaler and the feature maps in a record of their own."""
    return Features(encoder, **plan)
