#!/usr/bin/env python3
"""A model of how busy swoop keeps a GPU. No figure that it prints is a measurement; docs/gpu-model.md explains it.

It runs a real server on a stand-in driver, which models a given GPU's timing while the CPU computes the scores.
"""

import argparse
import contextlib
import os
import random
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import ROOT, SWOOP, Records, as_fasta, print_table, read_fasta, run, running

Spec = dict[str, float]
# Multiprocessors, boost clocks, memory and buses are as published. A bus is taken to give 4/5 of its nominal rate.
CARDS: dict[str, Spec] = {
    "L40S": {"arch": 89, "processors": 142, "hertz": 2.52e9, "memory": 48e9, "shared_bytes": 100 << 10, "bus": 25e9},
    "H100": {"arch": 90, "processors": 132, "hertz": 1.98e9, "memory": 80e9, "shared_bytes": 228 << 10, "bus": 50e9},
}
# Assumed delays, in seconds. benches/card/src/spec.rs says what each is.
LATENCIES: Spec = {"call": 5e-6, "allocation": 200e-6, "launch": 5e-6, "copy": 10e-6, "sleep": 50e-6, "spin": 10e-6}
COPIES = {"wait", "await", "upload", "download"}


class Outcome(NamedTuple):
    seconds: float
    # The sum of the sizes in the driver's log, by kind of event. A kernel's size is its seconds on a fully busy GPU.
    sizes: Counter[str]
    launches: int
    answer: bytes

    @property
    def work(self) -> float:
        return sum(size for kind, size in self.sizes.items() if kind not in COPIES)


def ask(address: str, queries: Records, top: int) -> bytes:
    url = f"http://{address}/v1/search?top={top}&outfmt=6+qseqid+sseqid+score"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, as_fasta(queries).encode()) as reply:
        return bytes(reply.read())


class Model:
    def __init__(self, address: str, log: Path) -> None:
        self.address, self.log = address, log

    def now(self) -> float:
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 400))
            return float(log.read().split(b"\n")[-2].split()[0])

    def search(self, queries: Records, top: int) -> Outcome:
        start, offset = self.now(), self.log.stat().st_size
        answer, sizes, launches = ask(self.address, queries, top), Counter[str](), 0
        for _, kind, size in map(str.split, self.log.read_bytes()[offset:].decode().splitlines()):
            sizes.update({kind: float(size)})
            launches += kind not in COPIES
        return Outcome(self.now() - start, sizes, launches, answer)

    def beside(self, bulk: Records, quick: Records) -> float:
        """The modelled time of a quick request that arrives 20 ms into a bulk request."""
        start, thread = self.now(), threading.Thread(target=ask, args=(self.address, bulk, 25))
        thread.start()
        while self.now() < start + 0.02 and thread.is_alive():
            time.sleep(0.001)
        start = self.now()
        ask(self.address, quick, 25)
        seconds = self.now() - start
        thread.join()
        return seconds


def build() -> Path:
    subprocess.run(["cargo", "build", "--quiet", "--release", "--package", "cardmodel"], cwd=ROOT, check=True)
    return Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"), "release/libcardmodel.so")


@contextlib.contextmanager
def modelled(spec: Spec, library: Path, folder: Path, flags: str = "") -> Iterator[Model]:
    """Runs a server for the folder's db.swdb on the stand-in driver."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("libcuda.so", "libcuda.so.1"):
            Path(scratch, name).symlink_to(library.resolve())
        figures = " ".join(f"{name}={value}" for name, value in {"cards": 1, **LATENCIES, **spec}.items())
        costs = os.environ.get("CARD_COSTS", ROOT / "kernels/costs.tsv")
        files = f"LD_LIBRARY_PATH={scratch} CARD_LOG={scratch}/log CARD_MEMO=memo CARD_COSTS='{costs}'"
        server = f"{SWOOP} serve -d db.swdb --device cuda --listen 127.0.0.1:0 {flags}"
        with running(f"env {files} CARD_SPEC='{figures}' {server}", folder, "listening on ") as (_, address):
            yield Model(address, Path(scratch, "log"))


def workload(database: Records, count: int, distinct: int, seed: int = 1) -> tuple[Records, Records]:
    """The five records nearest to 375 residues, and `count` queries drawn from `distinct` random records."""
    rng = random.Random(seed)
    singles = sorted(rng.sample(database, len(database)), key=lambda record: abs(len(record[1]) - 375))[:5]
    pool = rng.sample(database, min(distinct, len(database)))
    return singles, [(f"q{number}", rng.choice(pool)[1]) for number in range(count)]


def row(title: str, top: int, cards: int, outcome: Outcome) -> list[str]:
    sizes = outcome.sizes
    counts = [f"{outcome.launches:,}", f"{sizes['wait']:,.0f}", f"{sizes['upload'] / 1e6:,.1f}"]
    return [title, str(top), *counts, f"{1e3 * outcome.seconds:,.1f}", f"{outcome.work / cards / outcome.seconds:.0%}"]


def report(card: str, library: Path, folder: Path, singles: Records, many: Records, jobs: list[str]) -> None:
    spec, rows, notes = CARDS[card], [], []
    with modelled(spec, library, folder) as model:
        # What an earlier request has uploaded stays on the GPU.
        model.search([("warm", "ACDEFGHIKLMNPQRSTVWY" * 5)], 500)
        for top in (500, 25) if "one" in jobs else ():
            outcomes = [[model.search([query], top) for _ in range(2)][1] for query in singles]
            outcomes.sort(key=lambda outcome: outcome.work / outcome.seconds)
            rows.append(row("One query: the median of five", top, 1, outcomes[len(outcomes) // 2]))
            rows.append(row("The least full of them", top, 1, outcomes[0]))
        alone = {top: model.search(many, top) for top in ((500, 25) if {"many", "eight"} & set(jobs) else ())}
        for top, outcome in alone.items():
            (folder / "q.fa").write_text(as_fasta(many[:8]))
            want = run(
                f"{SWOOP} search -q q.fa -d db.swdb --device cpu --top {top} --outfmt '6 qseqid sseqid score'", folder
            )
            if not outcome.answer.decode().startswith(want):
                raise SystemExit("the model's answer is not the CPU's")
        rows += [row(f"{len(many):,} queries", top, 1, outcome) for top, outcome in alone.items()]
        if "beside" in jobs:
            ratio = model.beside(many[:96], singles[:1]) / model.search(singles[:1], 25).seconds
            notes.append(f"one query beside a bulk request takes {ratio:.1f} times its time on an idle GPU")
    if "eight" in jobs:
        with modelled({**spec, "cards": 8}, library, folder) as model:
            model.search(many[:64], 500)
            for top, one in alone.items():
                outcome = model.search(many, top)
                if outcome.answer != one.answer:
                    raise SystemExit("eight GPUs gave other results than one")
                rows.append(row("The same on eight GPUs", top, 8, outcome))
                notes.append(f"eight GPUs are {one.seconds / outcome.seconds:.1f} times one at {top} hits")
    if "streamed" in jobs:
        size = (folder / "db.swdb").stat().st_size
        with modelled(spec, library, folder, f"--gpu-memory {max(size // 4, 1 << 20)}") as model:
            outcome = [model.search(many[:32], 25) for _ in range(2)][1]
            rows.append(row("One pass of 32, in a quarter of the file's size", 25, 1, outcome))
    print(f"\nA model of the {card}, not a measurement\n")
    print_table(["Job", "Hits", "Launches", "Waits", "MB uploaded", "Model ms", "GPU full"], rows)
    print("".join(f"\nBy the model, {note}." for note in notes), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fasta", type=Path, help="proteins, such as UniProt's uniprot_sprot.fasta.gz")
    parser.add_argument("--cards", nargs="+", choices=CARDS, default=list(CARDS))
    jobs = ["one", "many", "beside", "eight", "streamed"]
    parser.add_argument("--jobs", nargs="+", choices=jobs, default=jobs)
    parser.add_argument("--queries", type=int, default=1000)
    parser.add_argument("--distinct", type=int, default=50, help="the entries that they are drawn from")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the database and the answers for the next run")
    parser.add_argument("--library", type=Path, help="a build of benches/card")
    arguments = parser.parse_args()

    singles, many = workload(read_fasta(arguments.fasta), arguments.queries, arguments.distinct, arguments.seed)
    library = arguments.library or build()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        if not (folder / "db.swdb").exists():
            run(f"{SWOOP} makedb '{arguments.fasta.resolve()}' -o db.swdb", folder)
        for card in arguments.cards:
            report(card, library, folder, singles, many, arguments.jobs)


if __name__ == "__main__":
    main()
