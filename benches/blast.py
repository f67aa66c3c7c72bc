#!/usr/bin/env python3
"""Times swoop under BLAST's names beside BLAST+, on one thread, and counts the hits that swoop misses.

genes: 3,000 resistance genes against a genome, with and without some planted in it, and the other way round.
others: a protein against a large database, and the jobs on which swoop is slower.
On Debian: apt install ncbi-blast+ python3-biopython
"""

import argparse
import random
import tempfile
from pathlib import Path

from Bio.Seq import reverse_complement, translate
from common import SWOOP, print_table, race, read_fasta, run, write_fasta
from translated import genes, named

COLUMNS = "qseqid sseqid qstart qend sstart send pident qlen slen"
PLANTED = 10


def lost(folder: Path) -> str:
    """Counts BLAST's hits of 90% identity over 60% of the shorter sequence that no such hit of swoop overlaps."""

    def good(name: str) -> list[tuple[tuple[str, str], list[int], list[int]]]:
        rows = map(str.split, (folder / name).read_text().splitlines())
        hits = [((q, s), sorted([int(a), int(b)]), sorted([int(c), int(d)]), rest) for q, s, a, b, c, d, *rest in rows]
        return [
            (pair, query, subject)
            for pair, query, subject, (identity, qlen, slen) in hits
            if float(identity) >= 90
            and max((query[1] - query[0] + 1) / int(qlen), (subject[1] - subject[0] + 1) / int(slen)) >= 0.6
        ]

    def overlap(a: list[int], b: list[int]) -> bool:
        return a[0] <= b[1] and b[0] <= a[1]

    mine, theirs = good("swoop"), good("blast")
    kept = sum(
        any(p == pair and overlap(q, query) and overlap(s, subject) for p, q, s in mine)
        for pair, query, subject in theirs
    )
    return f"{len(theirs) - kept} of {len(theirs)}"


def compare(title: str, call: str, folder: Path, rounds: int) -> list[str]:
    call = f"{call} -outfmt '6 {COLUMNS}'"
    seconds = race(
        {"swoop": f"SWOOP_CACHE=cache {SWOOP} {call} -out swoop", "blast": f"{call} -out blast"}, folder, rounds
    )
    return [
        title,
        f"{seconds['swoop']:.2f}",
        f"{seconds['blast']:.2f}",
        f"{seconds['swoop'] / seconds['blast']:.2f}",
        lost(folder),
    ]


def resistance(files: list[Path], folder: Path, rounds: int, rng: random.Random) -> list[list[str]]:
    genome, known = read_fasta(files[0])[0][1], [gene.upper() for path in files[1:] for _, gene in read_fasta(path)]
    known = rng.sample(known, min(len(known), 3000))
    planted = genome
    for gene in rng.sample(known, PLANTED):
        changed = "".join(rng.choice("ACGT") if rng.random() < 0.03 else base for base in gene)
        place = rng.randrange(len(planted))
        planted = planted[:place] + rng.choice([changed, reverse_complement(changed)]) + planted[place:]
    for name, sequences in (("genes", known), ("genome", [genome]), ("planted", [planted])):
        write_fasta(folder / f"{name}.fa", named(sequences))
        run(f"makeblastdb -in {name}.fa -dbtype nucl -out {name}", folder)
    calls = {
        f"{len(known):,} genes against the genome": "blastn -query genes.fa -db genome",
        f"The same, with {PLANTED} of them planted": "blastn -query genes.fa -db planted",
        "That genome against the genes": "blastn -query planted.fa -db genes -max_target_seqs 50000",
    }
    return [compare(title, call, folder, rounds) for title, call in calls.items()]


def others(files: list[Path], folder: Path, rounds: int, rng: random.Random) -> list[list[str]]:
    proteins, (first, second) = read_fasta(files[0]), (read_fasta(path)[0][1] for path in files[1:3])
    some = rng.sample(list(genes(first)), 20)
    inputs = {"one": [str(translate(some[0]))], "genes": some, "first": [first], "second": [second], "letter": ["W"]}
    for name, sequences in inputs.items():
        write_fasta(folder / f"{name}.fa", named(sequences))
    write_fasta(folder / "db.fa", proteins)
    run("makeblastdb -in db.fa -dbtype prot -out db && makeblastdb -in second.fa -dbtype nucl -out second", folder)
    rows = [compare("The first call on the proteins", "blastp -query letter.fa -db db", folder, 1)]
    calls = {
        "A later one, with a query of one letter": "blastp -query letter.fa -db db",
        f"With a protein of {len(some[0]) // 3} residues": "blastp -query one.fa -db db",
        "20 genes against a genome": "blastn -query genes.fa -db second",
        "The same, `-task blastn`": "blastn -task blastn -query genes.fa -db second",
        "A genome against another strain's": "blastn -query first.fa -db second",
    }
    return rows + [compare(title, call, folder, rounds) for title, call in calls.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=["genes", "others"])
    parser.add_argument("files", type=Path, nargs="+", help="a genome and files of genes; or proteins and two genomes")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if len(arguments.files) < (2 if arguments.job == "genes" else 3):
        parser.error("too few files")
    with tempfile.TemporaryDirectory() as scratch:
        job = resistance if arguments.job == "genes" else others
        rows = job(arguments.files, Path(scratch), arguments.rounds, random.Random(arguments.seed))
    print_table(["Job", "swoop, seconds", "BLAST+", "Time against BLAST+", "Good hits lost"], rows)


if __name__ == "__main__":
    main()
