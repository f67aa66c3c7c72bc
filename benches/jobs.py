#!/usr/bin/env python3
"""Times typical searches beside blastp and DIAMOND, and counts the exact hits that each of those misses.

new: 20 proteins from another file against the database.  strains: the proteins of some genomes, all against all.
On Debian: apt install ncbi-blast+ diamond-aligner python3-biopython
"""

import argparse
import os
import random
import tempfile
from collections import Counter
from pathlib import Path

from Bio.Seq import translate
from common import SWOOP, Records, print_table, race, read_fasta, run, write_fasta
from translated import genes, named

TOP = 500
# DIAMOND is timed with its usual scoring, and run again with these flags, which give swoop's scores, to count misses.
# blastp is no slower with swoop's scores, so it is timed and counted in one run.
SAME_SCORES = "--comp-based-stats 0 --masking 0"


def hits(path: Path) -> dict[tuple[str, str], float]:
    return {(row[0], row[1]): float(row[10]) for row in map(str.split, path.read_text().splitlines())}


def missed(exact: Path, listed: Path, most: float) -> str:
    """Counts the exact hits up to E-value `most` that `listed` lacks, for the queries whose hit lists are not full."""
    found = hits(listed)
    lengths = Counter(query for query, _ in found)
    wanted = [pair for pair, evalue in hits(exact).items() if evalue <= most and lengths[pair[0]] < TOP]
    count = sum(pair not in found for pair in wanted)
    return f"{count:,} of {len(wanted):,} ({count / max(len(wanted), 1):.1%})"


def compare(folder: Path, evalue: float, rounds: int, peers: list[str]) -> list[list[str]]:
    threads = os.cpu_count()
    diamond = f"diamond blastp -q q.fa -d db.dmnd -p {threads} -k {TOP} -e {evalue}"
    commands = {
        "swoop": f"{SWOOP} search -q q.fa -d db.swdb --device cpu --top {TOP} --evalue {evalue}",
        "blastp": f"blastp -query q.fa -db blast -num_threads {threads} -max_target_seqs {TOP} -evalue {evalue}"
        " -comp_based_stats 0 -outfmt 6",
        "diamond --very-sensitive": f"{diamond} --very-sensitive",
        "diamond": diamond,
    }
    commands = {name: command for name, command in commands.items() if name.split()[0] in ["swoop", *peers]}
    seconds = race({name: f"{command} > '{name}'" for name, command in commands.items()}, folder, rounds)
    rows = []
    for name, command in commands.items():
        if name.startswith("diamond"):
            run(f"{command} {SAME_SCORES} > '{name}'", folder)
        # Count only hits well below the E-value threshold, so that rounding does not count as a miss.
        misses = "" if name == "swoop" else missed(folder / "swoop", folder / name, min(evalue / 10, 0.001))
        rows.append([name, f"{evalue:g}", f"{seconds[name]:.1f}", f"{seconds[name] / seconds['swoop']:.2f}", misses])
    return rows


def workload(job: str, files: list[Path], seed: int) -> tuple[Records, Records]:
    """The queries and the database."""
    if job == "strains":
        genomes = (sequence for path in files for _, sequence in read_fasta(path))
        proteins = named([str(translate(gene)) for genome in genomes for gene in genes(genome)])
        return proteins, proteins
    database, others = ([sequence for _, sequence in read_fasta(path)] for path in files)
    return named(random.Random(seed).sample([one for one in others if len(one) < 1500], 20)), named(database)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=["new", "strains"])
    parser.add_argument("files", type=Path, nargs="+", help="the database and the file of queries, or the genomes")
    parser.add_argument("--evalues", type=float, nargs="+", default=[10, 1e-5])
    parser.add_argument("--peers", nargs="+", choices=["blastp", "diamond"], default=["blastp", "diamond"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.job == "new" and len(arguments.files) != 2:
        parser.error("new takes two files")

    queries, database = workload(arguments.job, arguments.files, arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_fasta(folder / "q.fa", queries)
        write_fasta(folder / "db.fa", database)
        run("makeblastdb -in db.fa -dbtype prot -out blast", folder)
        builds = {"swoop": f"{SWOOP} makedb db.fa -o db.swdb", "diamond": "diamond makedb --in db.fa -d db.dmnd"}
        built = race(builds, folder, arguments.rounds)
        rows = [
            row for evalue in arguments.evalues for row in compare(folder, evalue, arguments.rounds, arguments.peers)
        ]
    print_table(["Program", "E-value cut", "Seconds", "Time against swoop", "Exact hits missed"], rows)
    print(", ".join(f"{name} makedb {seconds:.1f} s" for name, seconds in built.items()))


if __name__ == "__main__":
    main()
