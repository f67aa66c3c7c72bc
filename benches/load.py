#!/usr/bin/env python3
"""Loads a server on loopback with bulk, quick and ill-behaved clients while it reloads, and checks every result."""

import argparse
import contextlib
import gzip
import http.client
import os
import random
import signal
import socket
import statistics
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import SWOOP, Records, as_fasta, heap_bytes, print_table, read_fasta, run, running, write_fasta

PATIENCE = 1800
BUDGET = 1 << 30
# Past this many letters a request goes in the bulk queue.
QUICK_LETTERS = 3000


class Load:
    def __init__(self, address: str, queries: Records, answers: dict[str, str]) -> None:
        self.address, self.queries, self.answers = address, queries, answers
        self.events: list[str] = []
        self.until = 0.0

    def is_on(self, pause: float = 0) -> bool:
        time.sleep(max(0, min(pause, self.until - time.monotonic())))
        return time.monotonic() < self.until

    def post(self, body: bytes | Iterator[bytes], timeout: float = PATIENCE) -> tuple[int, str]:
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=timeout)) as connection:
            connection.request("POST", "/v1/search", body)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def ask(self, body: str, over_grpc: bool, timeout: float = PATIENCE) -> str | None:
        """Searches, and gives the tabular output, or None if the request failed."""
        with contextlib.suppress(OSError, http.client.HTTPException, subprocess.TimeoutExpired):
            if over_grpc:
                command = [SWOOP, "search", "--quiet", "-q", "-", "--server", self.address]
                done = subprocess.run(command, input=body, capture_output=True, text=True, timeout=timeout)
                return None if done.returncode else done.stdout
            status, text = self.post(body.encode(), timeout)
            return text if status == 200 else None
        return None

    def check(self, chosen: Records, over_grpc: bool = False) -> float:
        start, answer = time.perf_counter(), self.ask(as_fasta(chosen), over_grpc)
        is_right = answer == "".join(self.answers[name] for name, _ in chosen)
        self.events.append("right" if is_right else "lost" if answer is None else "wrong")
        return time.perf_counter() - start

    def bulk(self, seed: int) -> None:
        """Sends bulk requests. A tenth of them are invalid, and another tenth are abandoned."""
        rng, over_grpc = random.Random(seed), seed % 2 == 0
        while self.is_on():
            chosen, roll = Records(), rng.random()
            while sum(len(residues) for _, residues in chosen) <= QUICK_LETTERS:
                chosen.append(rng.choice(self.queries))
            if roll < 0.1:
                self.events.append("bad" if self.ask(as_fasta(chosen) + "?", over_grpc) is None else "wrong")
            elif roll < 0.2:
                self.ask(as_fasta(chosen), over_grpc, rng.uniform(0.05, 1))
                self.events.append("abandoned")
            else:
                self.check(chosen, over_grpc)

    def quick(self, query: Records) -> list[float]:
        times = []
        while self.is_on(0.5):
            times.append(self.check(query))
        return times

    def connect(self, head: str = "") -> socket.socket:
        host, port = self.address.split(":")
        link = socket.create_connection((host, int(port)))
        link.sendall(head.encode())
        return link

    def slow_reader(self) -> None:
        """Asks for 400 MB, and reads a kilobyte a second."""
        body, options = f">{'q' * 20_000}\n" + self.queries[0][1][:30], "top=500&outfmt=6" + ",qseqid" * 40
        head = f"POST /v1/search?{options} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        while self.is_on(1):
            with contextlib.suppress(OSError), self.connect(head + body) as link:
                self.events.append("slow")
                while self.is_on(1) and link.recv(1000):
                    pass

    def slow_sender(self) -> None:
        """Sends 8 MB of an upload, and then a byte a second."""
        head = "POST /v1/search HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100000000\r\n\r\n"
        while self.is_on(1):
            with contextlib.suppress(OSError), self.connect(head + "W" * 8_000_000) as link:
                self.events.append("slow")
                while self.is_on(1):
                    link.sendall(b"W")

    def idle(self, count: int) -> None:
        """Holds idle connections, new ones every minute. They are HTTP/2, so no timeout for headers closes them."""
        while self.is_on():
            with contextlib.ExitStack() as links:
                for _ in range(count):
                    links.enter_context(self.connect("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"))
                    self.events.append("idle")
                self.is_on(60)

    def oversized(self) -> None:
        bomb, tiny = gzip.compress(gzip.compress(bytes(b"\n" * (1 << 20))) * 200), b">\nW\n" * 600_000
        bodies: list[Callable[[], bytes | Iterator[bytes]]] = [
            lambda: bomb,
            lambda: tiny,
            lambda: (b"W" * (1 << 20) for _ in range(200)),
        ]
        while self.is_on(5):
            bodies.append(bodies.pop(0))
            try:
                self.events.append("oversized" if self.post(bodies[0]())[0] in (400, 413, 429) else "wrong")
            except OSError:
                self.events.append("lost")

    def reload(self, pid: int) -> None:
        while self.is_on(10):
            os.kill(pid, signal.SIGHUP)
            self.events.append("reloads")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta", type=Path)
    parser.add_argument("--bulk", type=int, default=8, help="clients, half over gRPC")
    parser.add_argument("--quick", type=int, default=1, help="clients; each waits half a second between requests")
    parser.add_argument("--slow", type=int, default=8, help="readers, and as many senders")
    parser.add_argument("--idle", type=int, default=600, help="connections")
    parser.add_argument("--seconds", type=int, default=300)
    arguments, rng = parser.parse_args(), random.Random(1)
    database = read_fasta(arguments.fasta)
    queries = [(f"q{index}", residues) for index, (_, residues) in enumerate(rng.sample(database, 32))]
    short = [("short", min(database, key=lambda record: (abs(len(record[1]) - 375), "P07327" not in record[0]))[1])]
    del database

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_fasta(folder / "q.fa", queries + short)
        run(f"{SWOOP} makedb '{arguments.fasta.resolve()}' -o db.swdb", folder)
        lines = run(f"{SWOOP} search -q q.fa -d db.swdb", folder).splitlines(keepends=True)
        answers = {name: "".join(line for line in lines if line.split()[0] == name) for name, _ in queries + short}

        server = f"{SWOOP} serve -d db.swdb --listen 127.0.0.1:0 --max-memory {BUDGET} --max-connections 512"
        with running(server, folder, "listening on ") as (pid, address), ThreadPoolExecutor(1000) as pool:
            load = Load(address, queries, answers)
            idle, at_rest = statistics.median(load.check(short) for _ in range(21)), heap_bytes(pid)
            load.until, peak = time.monotonic() + arguments.seconds, 0
            others = [pool.submit(load.bulk, seed) for seed in range(arguments.bulk)]
            others += [pool.submit(client) for client in [load.slow_reader, load.slow_sender] * arguments.slow]
            others += [
                pool.submit(load.idle, arguments.idle),
                pool.submit(load.oversized),
                pool.submit(load.reload, pid),
            ]
            quick = [pool.submit(load.quick, short) for _ in range(arguments.quick)]
            while not all(client.done() for client in others):
                time.sleep(0.05)
                peak = max(peak, heap_bytes(pid) - at_rest)
            for client in others:
                client.result()
            times = [one for client in quick for one in client.result()]

    counts, (median, worst) = Counter(load.events), statistics.quantiles(times, n=100, method="inclusive")[49::49]
    rows = [["Answers right, wrong and lost", ", ".join(str(counts[kind]) for kind in ("right", "wrong", "lost"))]]
    rows += [
        [kind.capitalize(), str(counts[kind])] for kind in ("bad", "abandoned", "slow", "idle", "oversized", "reloads")
    ]
    rows.append(["Most heap above that at rest, and the budget", f"{peak >> 20} MiB, {BUDGET >> 20} MiB"])
    rows.append(
        [
            "375 residues: idle, median, 99th percentile",
            f"{idle:.2f}, {median:.2f}, {worst:.2f} s ({worst / idle:.1f}x)",
        ]
    )
    print_table(["Measure", "Result"], rows)
    raise SystemExit(bool(counts["wrong"] or counts["lost"] or peak > BUDGET or worst > 3 * idle))


if __name__ == "__main__":
    main()
