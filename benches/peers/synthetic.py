"""Seeded logs whose templates are known."""

import random
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

from .labelled import Log
from .templates import TEMPLATES

LINES = 200_000
# Accuracy swings with which templates are common, so one seed would mislead.
SEEDS = range(1, 6)
START = datetime(2026, 1, 5, tzinfo=UTC)

# The variables without a digit, which no mask can tell from constant words.
WORDS = {
    "user": "alice,bob,carol,dmitri,elena,farid,grace,hiro,ines,jamal,kofi,lena,mateo,nadia,root,j.smith",
    "host": "atlas,borealis,cedar,dune,ember,fjord,db-primary,db-standby,edge-west,edge-east",
    "domain": "example.com,api.example.com,shop.example.org,mail.example.net",
    "method": "GET,GET,GET,GET,POST,POST,PUT,DELETE",
    "role": "admin,editor,viewer,auditor",
    "table": "orders,users,invoices,sessions,products,audit_events",
    "queue": "billing,emails,thumbnails,exports,indexer",
    "state": "pending,running,ready,draining,stopped",
    "reason": "timeout,connection refused,permission denied,resource temporarily unavailable",
    "currency": "EUR,USD,GBP,JPY",
    "device": "/dev/sda,/dev/sdb,/dev/mapper/data",
    "signal": "SIGTERM,SIGINT,SIGHUP",
    "exception": "KeyError,TimeoutError,ValueError,BrokenPipeError",
    "word": "red,wool,socks,lamp,desk,cheap,garden,chair,kettle,blue",
}


def variables(rng: random.Random) -> dict[str, Callable[[], object]]:
    def one_of(choices: str) -> Callable[[], str]:
        values = choices.split(",")
        return lambda: rng.choice(values)

    def some(name: str, joint: str, least: int, most: int) -> Callable[[], str]:
        return lambda: joint.join(
            str(made[name]()) for _ in range(rng.randint(least, most))
        )

    def either(*forms: str) -> Callable[[], str]:
        return lambda: fill(rng.choice(forms), made)

    made: dict[str, Callable[[], object]] = {
        **{name: one_of(choices) for name, choices in WORDS.items()},
        "n": lambda: int(10 ** rng.uniform(0, 6)),
        "small": lambda: rng.randint(1, 20),
        "byte": lambda: rng.randrange(256),
        "octet": lambda: f"{rng.randrange(256):02x}",
        "port": lambda: rng.randint(1024, 65535),
        "price": lambda: f"{rng.lognormvariate(3, 1):.2f}",
        "percent": lambda: f"{rng.uniform(0, 100):.1f}%",
        "uuid": lambda: UUID(int=rng.getrandbits(128), version=4),
        "hex": lambda: f"{rng.getrandbits(48):012x}",
        "address": lambda: hex(rng.getrandbits(47)),
        "time": lambda: f"{START + timedelta(seconds=rng.randrange(10**6)):%FT%TZ}",
        "status": one_of("200,200,200,200,201,204,304,404,500"),
        "mac": some("octet", ":", 6, 6),
        "numbers": some("small", ", ", 1, 4),
        "words": some("word", " ", 1, 3),
        "version": some("small", ".", 3, 3),
        "ip": either("10.{byte}.{byte}.{byte}", "192.168.{small}.{byte}"),
        "ip6": either("2001:db8::{octet}{octet}"),
        "node": either("node-{small}"),
        "pod": either("{queue}-{hex}"),
        "duration": either("{byte}ms", "{price}ms", "{price}s"),
        "size": either("{byte}KiB", "{price}MiB"),
        "url": either("/", "/api/{table}", "/api/{table}/{n}", "/search?q={word}"),
        "path": either(
            "/srv/data/{table}/{n}.dat", "/home/{user}/{word}.txt", "/etc/{queue}.conf"
        ),
    }
    return made


def fill(template: str, made: dict[str, Callable[[], object]]) -> str:
    return re.sub(r"\{(\w+)\}", lambda name: str(made[name[1]]()), template)


def write(path: Path, seed: int) -> Log:
    rng = random.Random(seed)
    made = variables(rng)
    # Shuffled, so that the seed, not the author, decides which templates are common.
    ranked = rng.sample(TEMPLATES, len(TEMPLATES))
    zipf = [1 / rank for rank in range(1, len(ranked) + 1)]
    truth = rng.choices(ranked, zipf, k=LINES)
    levels, messages, time = [], [], START
    with path.open("w") as file:
        for template in truth:
            level, message = fill(template, made).split(" ", 1)
            time += timedelta(seconds=rng.expovariate(10))
            file.write(
                f"{time:%FT%T}.{time.microsecond // 1000:03}Z {level} {message}\n"
            )
            levels.append(level)
            messages.append(message)
    return Log(f"synthetic, seed {seed}", path, levels, messages, truth)


def logs(scratch: Path) -> Iterator[Log]:
    path = scratch / "synthetic.log"
    for seed in SEEDS:
        yield write(path, seed)
    path.unlink()
