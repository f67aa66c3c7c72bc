#!/usr/bin/env python3
"""Times searches with --composition and with PSSMs against plain ones, and three rounds against psiblast's."""

import argparse
import os
import random
import statistics
import tempfile
from pathlib import Path

from common import SWOOP, print_table, race, read_fasta, run, write_fasta

SEARCH = f"{SWOOP} search -d db.swdb --device cpu"
AS_BLAST = "--top 500 --evalue 10"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta", type=Path, help="the database")
    parser.add_argument("queries", type=Path, help="proteins to draw ten of under 1,500 residues from")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    proteins = [record for record in read_fasta(arguments.queries) if len(record[1]) < 1500]
    plain, rounds = f"{SEARCH} -q q.fa", f"{SEARCH} -q q.fa --iterations 3 {AS_BLAST}"
    psiblast = f"psiblast -query q.fa -db db -num_iterations 3 -outfmt 6 -num_threads {os.cpu_count()}"
    comparisons = {
        "--composition, against none": (f"{plain} {AS_BLAST} --composition", f"{plain} {AS_BLAST}"),
        "A third round's PSSM, against its query": (f"{SEARCH} --pssm q.pssm {AS_BLAST}", f"{plain} {AS_BLAST}"),
        "The same, for the top 25": (f"{SEARCH} --pssm q.pssm", plain),
        "Three rounds, against psiblast's": (rounds, psiblast),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder, fasta = Path(scratch), arguments.fasta.resolve()
        write_fasta(folder / "q.fa", random.Random(arguments.seed).sample(proteins, 10))
        run(f"{SWOOP} makedb '{fasta}' -o db.swdb && makeblastdb -in '{fasta}' -dbtype prot -out db", folder)
        run(f"{rounds} --write-pssm q.pssm", folder)
        commands = {command: command for pair in comparisons.values() for command in pair}
        turns = [race(commands, folder, 1) for _ in range(arguments.rounds)]
    rows = []
    for name, (ours, other) in comparisons.items():
        times = [f"{statistics.median(turn[command] for turn in turns):.1f} s" for command in (ours, other)]
        rows.append([name, *times, f"{statistics.median(turn[ours] / turn[other] for turn in turns):.2f}"])
    print_table(["Search", "Time", "The other's", "Ratio"], rows)


if __name__ == "__main__":
    main()
