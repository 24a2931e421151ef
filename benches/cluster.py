"""Measures one worker's throughput on NATS JetStream, and how long a takeover takes.

    cargo build --release --features nats && python3 benches/cluster.py

It starts its own `nats-server` on 127.0.0.1, and the records are synthetic.
"""

import argparse
import json
import random
import signal
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

FEATURES = 4
KEYS = 16

Process = subprocess.Popen[bytes]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_until(condition: Callable[[], bool]) -> float:
    """Returns how many seconds it took."""
    started = time.monotonic()
    while time.monotonic() - started < 300:
        try:
            if condition():
                return time.monotonic() - started
        except OSError:
            pass
        time.sleep(0.02)
    raise TimeoutError("the worker or the server does not get on")


@contextmanager
def running(*command: str) -> Iterator[Process]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def broker(size: int) -> Iterator[int]:
    """Starts `size` servers, and gives the port of one."""
    ports = [free_port() for _ in range(size)]
    peers = [f"nats://127.0.0.1:{free_port()}" for _ in range(size)]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as servers:
        for port, peer in zip(ports, peers, strict=True):
            flags = f"-js -a 127.0.0.1 -p {port} -n n{port} -sd {folder}/{port}"
            if size > 1:
                flags += (
                    f" --cluster_name b --cluster {peer} --routes {','.join(peers)}"
                )
            servers.enter_context(running("nats-server", *flags.split()))
        yield ports[0]


@dataclass
class Worker:
    process: Process
    port: int

    def status(self) -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.port}/status") as answer:
            return json.load(answer)

    def wait_to_hold(self, partitions: int) -> float:
        return wait_until(lambda: len(self.status()["partitions"]) == partitions)


@contextmanager
def worker(binary: str, server: int, partitions: int, emit: str) -> Iterator[Worker]:
    port = free_port()
    flags = (
        f"run --nats 127.0.0.1:{server} --nats-in in --nats-out out --key host "
        f"--partitions {partitions} --emit {emit} --listen {port}"
    )
    with running(binary, *flags.split()) as process:
        yield Worker(process, port)


def publish(server: int, partitions: int, records: int, lines: int) -> None:
    """Stores CSV messages of `lines` records each, in turn on every partition."""
    noise = random.Random(0)
    header = ",".join(["host", *(f"f{column}" for column in range(FEATURES))])
    messages = [(partition, header) for partition in range(partitions)]
    for first in range(0, records, lines):
        partition = first // lines % partitions
        hosts = range(partition, KEYS, partitions)
        rows = (
            f"web-{noise.choice(hosts)},"
            + ",".join(f"{noise.gauss(0, 1):.4f}" for _ in range(FEATURES))
            for _ in range(lines)
        )
        messages.append((partition, "\n".join(rows)))
    with socket.create_connection(("127.0.0.1", server)) as link:
        link.sendall(b'CONNECT {"verbose":false}\r\nSUB stored 1\r\n')
        answers = link.makefile("rb")
        for start in range(0, len(messages), 500):
            burst = messages[start : start + 500]
            for partition, text in burst:
                link.sendall(
                    f"PUB in.{partition} stored {len(text)}\r\n{text}\r\n".encode()
                )
            stored = 0
            while stored < len(burst):
                answer = answers.readline()
                if not answer or b'"error"' in answer:
                    raise ConnectionError(
                        f"the server did not store a message: {answer!r}"
                    )
                if answer.startswith(b"PING"):
                    link.sendall(b"PONG\r\n")
                stored += b'"seq"' in answer


def create_stream(server: int, subject: str, replicas: int) -> bool:
    name = subject.replace(".", "_")
    config = json.dumps({"name": name, "subjects": [subject], "num_replicas": replicas})
    with socket.create_connection(("127.0.0.1", server), timeout=2) as link:
        link.sendall(b'CONNECT {"verbose":false}\r\nSUB made 1\r\n')
        link.sendall(
            f"PUB $JS.API.STREAM.CREATE.{name} made {len(config)}\r\n".encode()
        )
        link.sendall(f"{config}\r\n".encode())
        answer = next(line for line in link.makefile("rb") if line.startswith(b"{"))
        return "error" not in json.loads(answer)


def throughput(
    binary: str, records: int, servers: int, streams: int, lines: int, emit: str
) -> float:
    """Records a second, from the first result of a backlog to its last."""
    partitions = 4
    if servers > 1 and streams == 1:
        records //= 10  # These results go one at a time.
    with broker(servers) as server:
        if streams > 1:
            for partition in range(partitions):
                wait_until(partial(create_stream, server, f"out.{partition}", servers))
        with worker(binary, server, partitions, emit) as creator:
            creator.wait_to_hold(partitions)
            creator.process.terminate()
            creator.process.wait()
        publish(server, partitions, records, lines)
        with worker(binary, server, partitions, emit) as scorer:
            wait_until(lambda: scorer.status()["records"] > 0)
            left = records - int(scorer.status()["records"])
            return left / wait_until(lambda: scorer.status()["records"] == records)


def takeovers(binary: str, end: signal.Signals, repeats: int) -> Iterator[float]:
    """Seconds from one of two workers' end until the other runs all four partitions, warm."""
    with broker(1) as server, worker(binary, server, 4, "alerts") as survivor:
        survivor.wait_to_hold(4)
        publish(server, 4, 4_000, 100)
        wait_until(lambda: survivor.status()["records"] == 4_000)
        for _ in range(repeats):
            with worker(binary, server, 4, "alerts") as victim:
                victim.wait_to_hold(2)
                victim.process.send_signal(end)
                yield survivor.wait_to_hold(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/oddwatch")
    parser.add_argument(
        "--records", type=int, default=400_000, help="a multiple of 1,000"
    )
    args = parser.parse_args()
    print(
        "| servers | output streams | lines a message | `--emit` | records a second |"
    )
    print("|---|---|---|---|---|")
    for case in [
        (1, 1, 100, "alerts"),
        (1, 1, 1, "alerts"),
        (1, 1, 100, "scores"),
        (3, 1, 100, "scores"),
        (3, 4, 100, "scores"),
    ]:
        rate = throughput(args.binary, args.records, *case)
        print(
            "|",
            *(f"{cell} |" for cell in case),
            f"{round(rate, -2):,.0f} |",
            flush=True,
        )
    for end in (signal.SIGKILL, signal.SIGTERM):
        seconds = list(takeovers(args.binary, end, repeats=3))
        print(f"takeover after {end.name}: {min(seconds):.1f} to {max(seconds):.1f} s")


if __name__ == "__main__":
    main()
