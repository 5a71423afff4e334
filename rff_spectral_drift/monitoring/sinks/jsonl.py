"""Events as lines of JSON in a file."""

import json
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Field

from rff_spectral_drift.monitoring.sinks.base import Sink, SinkOptions

_RECENT_BYTES = 2**20


class JsonLinesOptions(SinkOptions):
    """Appends each event to a file."""

    path: Path = Field(description="The file, relative to the spec.")


class JsonLines(Sink):
    Options = JsonLinesOptions

    def send(self, event: dict[str, Any]) -> None:
        # The ID comes last, so that a line which a crash cut short does not count as written.
        fields = {key: value for key, value in event.items() if key != "id"}
        line = json.dumps({**fields, "id": event["id"]}).encode() + b"\n"
        if (stream := _stream(self.options.path)) is not None:
            with open(stream, "ab", closefd=isinstance(stream, Path)) as output:
                output.write(line)
            return
        ending = line[line.rindex(b'"id"') :].rstrip()
        self.options.path.parent.mkdir(parents=True, exist_ok=True)
        # Opened each time, which follows log rotation. One write keeps processes' lines apart.
        with self.options.path.open("a+b", buffering=0) as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _RECENT_BYTES))
            recent = file.read()
            if ending in recent:
                return
            if recent and not recent.endswith(b"\n"):
                line = b"\n" + line
            if file.write(line) != len(line):
                raise OSError("The disk took only part of the line.")


def _stream(path: Path) -> int | Path | None:
    """What to open if the path is one that cannot be read back, such as a pipe or /dev/stdout."""
    try:
        target = path.stat()
    except OSError:
        return None
    # Opened anew, our own output would fail if it is a socket, and be overwritten if a file.
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(target, os.fstat(descriptor)):
                return descriptor
    return None if stat.S_ISREG(target.st_mode) else path
