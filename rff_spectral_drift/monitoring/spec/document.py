"""A YAML file as plain values, each with the line that it came from."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from rff_spectral_drift.data.files.text import marked_encoding
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import require_at_most
from rff_spectral_drift.messages import listing

MAX_BYTES = 256 * 1024
MAX_VALUES = 100_000
MAX_CHARACTERS = 10_000_000
MAX_DEPTH = 20

Place: TypeAlias = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"
# YAML 1.2's types. PyYAML's default, 1.1, reads the column `no` as False and 010 as 8.
_SCALARS: dict[str, tuple[str, Any]] = {
    "null": (r"~|null|Null|NULL|", lambda text: None),
    "bool": (r"true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    "int": (r"[-+]?(0|[1-9][0-9]{0,30})", int),
    "float": (r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)", float),
    "merge": (r"<<", str),
}
_VARIABLE = re.compile(r"\$\$\{|\$\{(?P<name>[A-Za-z_]\w*)(?::-(?P<default>[^}]*))?\}")


class _Composer(yaml.BaseLoader):
    """Only composes nodes: no constructor of PyYAML ever runs."""

    def scan_flow_scalar(self, style: str) -> Any:
        start = self.get_mark()
        try:
            token = super().scan_flow_scalar(style)
            if "\0" not in token.value:
                return token
        except (ValueError, OverflowError):  # PyYAML passes any \U escape to chr().
            pass
        raise yaml.MarkedYAMLError(
            problem="an escape gives no usable character", problem_mark=start
        )


for _kind, (_pattern, _) in _SCALARS.items():
    _Composer.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$"), None)


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: The values that ${NAME} has stood for, by place.
        self.substituted: dict[Place, list[str]] = {}
        self._lines: dict[Place, int] = {(): 1}
        self._values = self._characters = 0
        root = self._compose(self._text())
        if not isinstance(root, yaml.MappingNode):
            raise self.error((), "Expected the keys 'version' and 'monitors'. See rff-drift init.")
        self.data: dict[str, Any] = self._plain(root, ())

    def where(self, place: Place) -> str:
        """The file and line of a value, or of the nearest enclosing one that was written."""
        while place not in self._lines:
            place = place[:-1]
        return self._at(self._lines[place])

    def error(self, place: Place, message: str) -> InputError:
        return InputError(f"{self.where(place)}: {message}")

    def expanded(self, value: Any, place: Place) -> Any:
        """With ${NAME} and ${NAME:-default} filled in. What a variable holds is never parsed."""
        if isinstance(value, dict):
            return {key: self.expanded(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [self.expanded(item, (*place, index)) for index, item in enumerate(value)]
        if isinstance(value, str):
            return _VARIABLE.sub(lambda match: self._variable(match, place), value)
        return value

    def _variable(self, match: re.Match[str], place: Place) -> str:
        if match["name"] is None:
            return "${"
        if value := os.environ.get(match["name"]):
            self.substituted.setdefault(place, []).append(value)
            return value
        if match["default"] is None:
            raise self.error(place, f"The environment variable {match['name']} is not set.")
        return match["default"]

    def _at(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def _text(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {str(self.path)!r}: {error.strerror}.") from error
        advice = "Is this a spec? If so, split it."
        size = max(len(data), self.path.stat().st_size)
        require_at_most(size, MAX_BYTES, f"Bytes in {str(self.path)!r}", advice)
        encoding = marked_encoding(data) or "utf-8"
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            where = self._at(data.count(b"\n", 0, error.start) + 1)
            raise InputError(f"{where}: This is not UTF-8 text. Save the file as UTF-8.") from None

    def _compose(self, text: str) -> yaml.Node | None:
        # PyYAML's own messages quote the line, and the line may hold a secret.
        try:
            documents = list(yaml.compose_all(text, _Composer))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            # The parser often stumbles a line after the mistake.
            hint = _hint("".join(text.splitlines()[max(line - 1, 0) : line + 1]))
            problem = str(error.problem)
            if problem.startswith("found undefined alias"):
                problem, hint = "an alias has no anchor", " Put text that begins with * in quotes."
            message = f"This is not valid YAML: {problem}.{hint}"
            raise InputError(f"{self._at(line + 1)}: {message}") from None
        except yaml.reader.ReaderError as error:
            where = self._at(text.count("\n", 0, error.position) + 1)
            message = "This holds a control character. Remove it, and save the file as UTF-8."
            raise InputError(f"{where}: {message}") from None
        except RecursionError:
            raise self.error((), f"Values are nested over {MAX_DEPTH} deep.") from None
        filled: list[yaml.Node] = [node for node in documents if node.value]
        if len(filled) > 1:
            raise self._wrong(filled[1], "A second document starts here. A spec has one.")
        return filled[0] if filled else None

    def _wrong(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self._at(node.start_mark.line + 1)}: {message}")

    def _spend(self, node: yaml.Node, depth: int) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._wrong(node, f"Aliases expand the spec to over {MAX_VALUES:,} values.")
        self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if self._characters > MAX_CHARACTERS:
            message = f"Aliases expand the spec to over {MAX_CHARACTERS:,} characters."
            raise self._wrong(node, message)
        if depth > MAX_DEPTH:
            raise self._wrong(node, f"Values are nested over {MAX_DEPTH} deep.")

    def _plain(self, node: yaml.Node, place: Place) -> Any:
        self._spend(node, len(place))
        self._lines.setdefault(place, node.start_mark.line + 1)
        kind = node.tag.removeprefix(_TAG)
        if isinstance(node, yaml.MappingNode) and kind == "map":
            entries = self._entries(node, len(place))
            for name, (key, _) in entries.items():
                self._lines[(*place, name)] = key.start_mark.line + 1
            return {name: self._plain(item, (*place, name)) for name, (_, item) in entries.items()}
        if isinstance(node, yaml.SequenceNode) and kind == "seq":
            return [self._plain(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            if kind == "str":
                return node.value
            if kind in _SCALARS and re.fullmatch(_SCALARS[kind][0], node.value):
                return _SCALARS[kind][1](node.value)
        raise self._wrong(
            node, "The tag here cannot be used. Put text that begins with ! in quotes."
        )

    def _entries(self, node: yaml.Node, depth: int) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """The keys and values of a mapping, with those that `<<` merges in."""
        if not isinstance(node, yaml.MappingNode):
            raise self._wrong(node, "Only a mapping can be merged with <<.")
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        self._spend(node, depth)
        for key, value in node.value:
            self._spend(key, depth)
            if not isinstance(key, yaml.ScalarNode):
                raise self._wrong(key, "A key must be a word.")
            if key.tag == _TAG + "merge":
                many = isinstance(value, yaml.SequenceNode)
                others: Iterable[yaml.Node] = value.value if many else [value]
                for other in others:
                    merged = {**self._entries(other, depth + 1), **merged}
            elif key.value in own:
                first = own[key.value][0].start_mark.line + 1
                message = f"The key {listing([key.value])} is on line {first} already. Keep one."
                raise self._wrong(key, message)
            else:
                own[key.value] = key, value
        return {**merged, **own}


def _hint(lines: str) -> str:
    if "\t" in lines:
        return " Use spaces, not tabs."
    if "\xa0" in lines:
        return " This line or the one before holds a no-break space: type an ordinary one."
    if re.search(r"(?<![\"'])\$\{", lines):
        return ' Put quotes around a value such as "${NAME}".'
    return " Put a path with backslashes in single quotes." if "\\" in lines else ""
