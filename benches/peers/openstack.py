"""The OpenStack logs. They come without templates, so their truth is model-labelled by rule."""

import gzip
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .labelled import Log

# A file name and a time, or a time and a service; then the process, the level, the logger
# and the request's context.
HEAD = re.compile(r"(?:\S+ ){3}\d+ ([A-Z]+ \S+) ?(?:\[(?:-|req-[^\]]*)\] )?")
# A path or URL, a quoted value, or a word with a digit: a number, an address, an id or a host.
VARIABLE = re.compile(r"""[^\s"(]*/[^\s")]*|'[^']*'|[\w.:,-]*\d[\w.:,-]*""")
LIST = re.compile(r"<\*>(?: <\*>)+")


def kind(source: str, message: str) -> str:
    """The rule: level, logger, and the message with each run of variables masked."""
    return f"{source} {LIST.sub('<*>', VARIABLE.sub('<*>', message))}"


def read(name: str, path: Path) -> Log:
    sources, messages = [], []
    with path.open(encoding="utf-8") as lines:
        for line in lines:
            head = HEAD.match(line)
            sources.append(head[1] if head else "")
            messages.append(line[head.end() if head else 0 :].strip())
    return Log(name, path, sources, messages, None)


def logs(folder: Path, scratch: Path) -> Iterator[Log]:
    small = read("OpenStack, Loghub's", folder / "logs" / "openstack.log")
    yield replace(small, truth=list(map(kind, small.sources, small.messages)))
    yield from long_logs(folder, scratch)


def long_logs(folder: Path, scratch: Path) -> Iterator[Log]:
    """Without a truth: the rule would mislabel their stack traces and their digit-free values."""
    for packed in sorted((folder / "labelled-logs" / "openstack").glob("*.log.gz")):
        path = scratch / packed.stem
        path.write_bytes(gzip.decompress(packed.read_bytes()))
        yield read(f"OpenStack, {path.name}", path)
        path.unlink()
