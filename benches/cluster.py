#!/usr/bin/env python3
"""Measures a cluster on loopback: two one-thread workers against one, and the tasks a second that it carries."""

import argparse
import contextlib
import itertools
import os
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import urlopen

from common import ROOT, SWOOP, print_table, race, read_fasta, run, running, write_fasta

BROKER = f"{ROOT}/.tools/venv/bin/nats-server -js -sd js -a 127.0.0.1 -p -1"
ROUNDS = 21


@contextlib.contextmanager
def cluster(folder: Path, database: str, workers: int) -> Iterator[tuple[str, list[int]]]:
    """Starts a cluster, and gives the master's URL and the process ids of master and broker."""
    with contextlib.ExitStack() as stack:
        broker, address = stack.enter_context(running(BROKER, folder, "client connections on "))
        flags = f"-d {database} --nats nats://{address} --threads 1 --device cpu"
        master, url = stack.enter_context(
            running(f"{SWOOP} serve {flags} --listen 127.0.0.1:0", folder, "listening on ")
        )
        # Each worker is pinned to a core, as if on a machine of its own.
        for core in itertools.islice(itertools.cycle(os.sched_getaffinity(0)), workers):
            stack.enter_context(running(f"taskset -c {core} {SWOOP} worker {flags}", folder, "taking tasks"))
        yield f"http://{url}", [master, broker]


def cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def efficiency(folder: Path, urls: list[str], queries: str, rounds: int) -> list[str]:
    commands = {url: f"{SWOOP} search -q {queries} --server {url} -o {index}.tsv" for index, url in enumerate(urls)}
    times = [list(race(commands, folder, 1).values()) for _ in range(rounds)]
    assert (folder / "0.tsv").read_bytes() == (folder / "1.tsv").read_bytes()
    one, two = map(statistics.median, zip(*times, strict=True))
    return [f"{one:.2f} s", f"{two:.2f} s", f"{statistics.median(a / b / 2 for a, b in times):.0%}"]


def capacity(folder: Path) -> None:
    """Measures tasks a second. A request has 2,048 tiny queries, which ask for so many hits that each is one task."""
    (folder / "tiny.fa").write_text("".join(f">s{index}\n{'W' * (1 + index % 3)}\n" for index in range(1001)))
    body, requests = b">q\nW\n" * 2048, 8
    with cluster(folder, "tiny.fa", 8) as (url, pids), ThreadPoolExecutor(requests) as pool:
        search = f"{url}/v1/search?top=all&min-score=11&ids=s0&outfmt=6+score"
        start, before = time.perf_counter(), [cpu_seconds(pid) for pid in pids]
        answers = list(pool.map(lambda _: urlopen(search, body).read(), range(requests)))
        taken, used = time.perf_counter() - start, [cpu_seconds(pid) - b for pid, b in zip(pids, before, strict=True)]
    assert all(answer == b"11\n" * 2048 for answer in answers)
    tasks = requests * (2048 + 2048 // 32)
    master, broker = (1e6 * seconds / tasks for seconds in used)
    print(f"{tasks / taken:.0f} tasks a second; CPU time for each: master {master:.0f} µs, broker {broker:.0f} µs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta", type=Path)
    parser.add_argument("--queries", type=int, default=256, help="for the large job; 0 leaves it out")
    arguments, rng = parser.parse_args(), random.Random(1)
    database = read_fasta(arguments.fasta)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(f"{SWOOP} makedb '{arguments.fasta.resolve()}' -o db.swdb", folder)
        job = rng.sample([record for record in database if 63 <= len(record[1]) <= 511], 256)
        write_fasta(folder / "job.fa", job[: arguments.queries])
        rows = []
        with cluster(folder, "db.swdb", 1) as (one, _), cluster(folder, "db.swdb", 2) as (two, _):
            for record in job[:4]:
                write_fasta(folder / "one.fa", [record])
                rows.append([f"One query of {len(record[1])}", *efficiency(folder, [one, two], "one.fa", ROUNDS)])
            if arguments.queries:
                rows.append(
                    [
                        f"{min(arguments.queries, 256)} queries of 63 to 511",
                        *efficiency(folder, [one, two], "job.fa", 1),
                    ]
                )
        print_table(["Job", "One worker", "Two workers", "Efficiency"], rows)
        capacity(folder)


if __name__ == "__main__":
    main()
