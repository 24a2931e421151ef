"""Builds the release binary of the Debian package, and the driver to match."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()


@dataclass(frozen=True)
class Programs:
    oddwatch: Path
    driver: Path


def build() -> Programs:
    command = "cargo build --release --features nats --bin oddwatch --bench driver"
    output = subprocess.check_output(
        [*command.split(), "--message-format=json-render-diagnostics"],
        cwd=ROOT,
        text=True,
    )
    messages = [json.loads(line) for line in output.splitlines()]
    paths = {
        m["target"]["name"]: Path(m["executable"])
        for m in messages
        if m.get("executable")
    }
    return Programs(paths["oddwatch"], paths["driver"])
