"""The YAML spec. See docs/reference/spec.md."""

from rff_spectral_drift.monitoring.spec.loader import Blueprint, history_paths, load_spec
from rff_spectral_drift.monitoring.spec.schema import json_schema

__all__ = ["Blueprint", "history_paths", "json_schema", "load_spec"]
