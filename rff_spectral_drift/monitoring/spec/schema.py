"""The spec's JSON Schema, for editors."""

from typing import Any

from rff_spectral_drift.monitoring.spec.model import Spec
from rff_spectral_drift.plugins.registry import DEFAULT_DETECTOR, Kind, Registry, installed

_VARIABLE = {"type": "string", "pattern": r"\$\{"}


def json_schema(registry: Registry | None = None) -> dict[str, Any]:
    """With the options of every registered detector and sink."""
    schema = Spec.model_json_schema()
    definitions, registry = schema["$defs"], registry or installed()
    monitor = definitions["MonitorSpec"]["properties"]
    monitor["detector"].update(_choice(registry, "detector", definitions))
    monitor["sinks"]["items"] = {"required": ["type"], **_choice(registry, "sink", definitions)}
    for definition in definitions.values():
        properties = definition.get("properties", {})
        for name, option in properties.items():
            properties[name] = _as_written(option)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "patternProperties": {"^x-": {}},
    }


def _choice(registry: Registry, kind: Kind, definitions: dict[str, Any]) -> dict[str, Any]:
    names, cases = sorted(registry.entries[kind]), []
    for name in names:
        options = registry.lookup(kind, name).Options.model_json_schema()
        definitions.update(options.pop("$defs", {}))
        options["properties"]["type"] = {"const": name}
        definitions[f"{kind}.{name}"] = options
        chosen: dict[str, Any] = {"properties": {"type": {"const": name}}}
        if name != DEFAULT_DETECTOR:
            chosen["required"] = ["type"]
        cases.append({"if": chosen, "then": {"$ref": f"#/$defs/{kind}.{name}"}})
    return {"properties": {"type": {"type": "string", "examples": names}}, "allOf": cases}


def _as_written(option: dict[str, Any]) -> dict[str, Any]:
    """A spec may give ${NAME} for a number, and one value for a list of values."""
    notes = {key: option[key] for key in ("description", "default") if key in option}
    rules = {key: value for key, value in option.items() if key not in (*notes, "title")}
    forms = list(rules.get("anyOf", [rules]))
    forms += [f["items"] for f in forms if "items" in f and "allOf" not in f["items"]]
    if any(form.get("type") in ("integer", "number", "boolean") for form in forms):
        forms.append(_VARIABLE)
    return {**notes, **(forms[0] if len(forms) == 1 else {"anyOf": forms})}
