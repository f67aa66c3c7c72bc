#!/usr/bin/env python3
"""Measures the CPU engine on its own: speed by query length, threads, memory and database size."""

import argparse
import random
import re
import statistics
import tempfile
import time
from pathlib import Path

from common import SWOOP, Records, peak_heap, print_table, race, read_fasta, run, write_fasta

LENGTHS = [20, 63, 127, 191, 255, 319, 383, 447, 511, 1000, 2000, 5478]
SEARCH = f"{SWOOP} search --device cpu --outfmt '6 qseqid sseqid score'"
LOGGED = f"SWOOP_LOG=swoop=debug {SEARCH}"


def near(database: Records, length: int, count: int, rng: random.Random) -> Records:
    """Random records of this length or a little more, cut to this length."""
    longer = sorted((record for record in database if len(record[1]) >= length), key=lambda record: len(record[1]))
    return [(name, residues[:length]) for name, residues in rng.sample(longer[: 20 * count], count)]


def shuffled(records: Records, rng: random.Random) -> Records:
    return [(name, "".join(rng.sample(residues, len(residues)))) for name, residues in records]


def rescored_share(path: Path) -> float:
    log = path.read_text()
    visited, rescored = (sum(map(int, re.findall(rf"{name}=(\d+)", log))) for name in ("visited", "rescored"))
    return rescored / visited


def lengths(database: Records, folder: Path, rounds: int, plot: Path | None) -> None:
    rng, residues = random.Random(1), sum(len(sequence) for _, sequence in database)
    rows = []
    speeds: dict[str, list[float]] = {}
    for length in LENGTHS:
        real = near(database, length, 4 if length < 1000 else 2, rng)
        write_fasta(folder / "noise.fa", shuffled(real[:1], rng))
        one_by_one = "; ".join(f"{LOGGED} -d db.swdb -q {index}.fa" for index in range(len(real)))
        for index, record in enumerate(real):
            write_fasta(folder / f"{index}.fa", [record])
        commands = {
            "Real queries": f"({one_by_one}) 2>real.log",
            "No relatives": f"{LOGGED} -d db.swdb -q noise.fa 2>noise.log",
            "No screen": f"{SEARCH} -d db.swdb -q noise.fa --no-screen",
        }
        seconds = race(commands, folder, rounds)
        seconds["Real queries"] /= len(real)
        for name, taken in seconds.items():
            speeds.setdefault(name, []).append(length * residues / taken / 1e9)
        shares = [rescored_share(folder / name) for name in ("real.log", "noise.log")]
        rows.append([f"{length:,}", *(f"{row[-1]:.0f}" for row in speeds.values()), *(f"{s:.1%}" for s in shares)])
    print_table(["Query length", *speeds, "Rescored, real", "Rescored, no relatives"], rows)
    if plot:
        draw(speeds, plot)


def draw(speeds: dict[str, list[float]], path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(7, 3.8), layout="constrained")
    for name, row in speeds.items():
        axes.semilogx(LENGTHS, row, marker="o", label=name)
    ticks = [20, 63, 127, 255, 511, 1000, 2000, 5478]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(xlabel="Query length", ylabel="GCUPS (cells of the full problem)", ylim=(0, None))
    axes.legend()
    figure.savefig(path, metadata={"Date": None})


def limits(database: Records, source: Path, folder: Path, rounds: int) -> None:
    rng, residues = random.Random(2), sum(len(sequence) for _, sequence in database)
    write_fasta(folder / "one.fa", shuffled(near(database, 375, 1, rng), rng))
    write_fasta(folder / "longest.fa", [max(database, key=lambda record: len(record[1]))])
    write_fasta(folder / "many.fa", [(name, one[-rng.randint(8, 25) :]) for name, one in rng.sample(database, 200)])
    one = f"{SEARCH} -d db.swdb -q one.fa"

    alone = f"{one} --threads 1"
    ways = {"threads": f"{one} --threads 2", "alone": alone, "processes": f"{alone} & {alone}; wait"}
    turns = [race(ways, folder, 1) for _ in range(15)]
    rows = [
        [f"Two {way} against one", f"{statistics.median(done * turn['alone'] / turn[way] for turn in turns):.2f}x"]
        for way, done in (("threads", 1), ("processes", 2))
    ]
    for flags in ("--top all", "--gap-open 2", "--top all --min-score 30", "--top 50000"):
        seconds = race({"on": f"{one} {flags}", "off": f"{one} {flags} --no-screen"}, folder, 2 * rounds + 1)
        rows.append([f"`{flags}`: time against `--no-screen`", f"{seconds['on'] / seconds['off']:.2f}"])
    for name, title in (("longest", "The longest entry as the query"), ("many", "200 peptides of 8 to 25 residues")):
        cells, start = residues * sum(len(query) for _, query in read_fasta(folder / f"{name}.fa")), time.perf_counter()
        heap = peak_heap(f"{SEARCH} -d db.swdb -q {name}.fa", folder)
        rows.append([title, f"{cells / (time.perf_counter() - start) / 1e9:.0f} GCUPS, {heap} of heap"])

    # Each copy has its own letters swapped, so that it is a relative and not a duplicate.
    with (folder / "big.fa").open("w") as big:
        for copy, pair in enumerate(["AA", "LI", "KR", "DE", "ST", "IV", "FY", "NQ", "AS", "LM"]):
            swap = str.maketrans(pair, pair[::-1])
            big.writelines(f">{name}.{copy}\n{sequence.translate(swap)}\n" for name, sequence in database)
    for title, fasta in (("`makedb`", f"'{source}'"), ("Ten mutated copies: `makedb`", "big.fa")):
        start = time.perf_counter()
        heap = peak_heap(f"{SWOOP} makedb {fasta} -o big.swdb", folder)
        rows.append([title, f"{time.perf_counter() - start:.1f} s, {heap} of heap"])
    seconds = race({"big": f"{SEARCH} -d big.swdb -q one.fa", "one": one}, folder, rounds)
    rows.append(["Ten mutated copies: time against one", f"{seconds['big'] / seconds['one']:.1f}"])
    print_table(["Case", "Result"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["lengths", "limits"])
    parser.add_argument("fasta", type=Path, help="proteins, such as UniProt's uniprot_sprot.fasta.gz")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--plot", type=Path, help="a picture of the lengths table; needs matplotlib")
    arguments = parser.parse_args()
    database = read_fasta(arguments.fasta)
    with tempfile.TemporaryDirectory() as scratch:
        run(f"{SWOOP} makedb '{arguments.fasta.resolve()}' -o db.swdb", Path(scratch))
        if arguments.table == "lengths":
            lengths(database, Path(scratch), arguments.rounds, arguments.plot)
        else:
            limits(database, arguments.fasta.resolve(), Path(scratch), arguments.rounds)


if __name__ == "__main__":
    main()
