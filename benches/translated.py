#!/usr/bin/env python3
"""Times translated search beside blastx and tblastn, and `--max-hsps all` against one HSP for each hit."""

import argparse
import os
import random
import re
import tempfile
from pathlib import Path

from Bio.Seq import reverse_complement, translate
from common import SWOOP, Records, peak_heap, print_table, race, read_fasta, run, write_fasta

COLUMNS = "'6 qseqid sseqid sstart send evalue'"
# BLAST gets longer hit lists and a looser E-value threshold, so that neither ties nor rounding count as misses.
BLAST = f"-comp_based_stats 0 -sum_stats F -seg no -evalue 0.002 -num_threads {os.cpu_count()} -outfmt {COLUMNS}"
Place = tuple[int, int, float]


def genes(genome: str) -> list[str]:
    """Open reading frames of at least 100 codons, from their first ATG."""
    found: list[str] = []
    for strand in (genome, str(reverse_complement(genome))):
        for skip in range(3):
            bases = strand[skip : skip + (len(strand) - skip) // 3 * 3]
            frames = re.finditer(r"M[^*]{99,}", str(translate(bases)))
            found += [bases[3 * frame.start() : 3 * frame.end()] for frame in frames]
    return found


def named(sequences: list[str]) -> Records:
    return [(f"s{index}", sequence) for index, sequence in enumerate(sequences)]


def places(path: Path) -> dict[tuple[str, str], list[Place]]:
    found: dict[tuple[str, str], list[Place]] = {}
    for query, subject, start, end, evalue in map(str.split, path.read_text().splitlines()):
        low, high = sorted([int(start), int(end)])
        found.setdefault((query, subject), []).append((low, high, float(evalue)))
    return found


def missed(wanted: Path, listed: Path, most: float, lists: int) -> str:
    """Counts the HSPs of `wanted` that overlap none in `listed`, unless a full hit list left their subject out."""
    others = places(listed)
    subjects: dict[str, int] = {}
    for query, _ in others:
        subjects[query] = subjects.get(query, 0) + 1
    misses = [
        not any(start <= high and low <= end for start, end, _ in others.get(pair, []))
        for pair, alignments in places(wanted).items()
        for low, high, evalue in alignments
        if evalue <= most and (pair in others or subjects.get(pair[0], 0) < lists)
    ]
    return f"{sum(misses):,} of {len(misses):,} ({sum(misses) / max(len(misses), 1):.1%})"


def beside_blast(folder: Path, rounds: int) -> None:
    rows = []
    for program, queries, database, flags in [
        ("tblastn", "new", "genomes", "--translate database --max-hsps all"),
        ("blastx", "reads", "proteins", "--translate query"),
    ]:
        kind = "prot" if program == "blastx" else "nucl"
        run(f"makeblastdb -in {database}.fa -dbtype {kind} -out {database}", folder)
        one = "-max_hsps 1" if program == "blastx" else ""
        search = f"{SWOOP} search -q {queries}.fa -d {database}.swdb {flags} --top 500 --evalue 0.001"
        commands = {
            "swoop": f"{search} --outfmt {COLUMNS} -o swoop",
            "blast": f"{program} -query {queries}.fa -db {database} {BLAST} {one} -max_target_seqs 2000 -out blast",
        }
        seconds, (ours, theirs) = race(commands, folder, rounds), (folder / name for name in commands)
        times = [f"{seconds['swoop']:.1f} s", f"{seconds['blast']:.1f} s ({seconds['blast'] / seconds['swoop']:.2f}x)"]
        # swoop's cut is at 0.001, and the two E-values may differ in their last digit.
        rows.append([program, *times, missed(ours, theirs, 0.001, 2000), missed(theirs, ours, 0.0009, 500)])
    print_table(["Peer", "swoop", "The peer", "Missed by the peer", "Missed by swoop"], rows)


def every_alignment(folder: Path, rounds: int) -> None:
    rows = []
    for queries, database in [("entries", "proteins"), ("ten", "proteins"), ("genes", "genomes")]:
        search = f"{SWOOP} search -q {queries}.fa -d {database}.swdb --evalue 1e-5"
        commands = {count: f"{search} --max-hsps {count} -o {count}" for count in ("1", "all")}
        seconds = race(commands, folder, rounds)
        cells = [f"{len((folder / name).read_text().splitlines())} in {seconds[name]:.2f} s" for name in commands]
        rows.append([f"{queries} against {database}", *cells, f"{seconds['all'] / seconds['1']:.2f}"])
    print_table(["Queries", "One alignment", "All", "Ratio of the times"], rows)


def repeats(folder: Path, longest: str, rounds: int) -> None:
    pairs = {
        "The longest protein against itself": (longest, longest),
        "The same against a copy that lacks 300 residues at the start and has 3 more": (longest, longest[300:] + "MKV"),
        "Poly-A, 900 against 5,000": ("A" * 900, "A" * 5_000),
        "Poly-A, 30,000 against 50,000": ("A" * 30_000, "A" * 50_000),
    }
    search, rows = f"{SWOOP} search -q query.fa -d record.fa --max-hsps all -o found", []
    for name, (query, record) in pairs.items():
        write_fasta(folder / "query.fa", named([query]))
        write_fasta(folder / "record.fa", named([record]))
        seconds, heap = race({name: search}, folder, rounds)[name], peak_heap(search, folder)
        rows.append([name, str(len((folder / "found").read_text().splitlines())), f"{seconds:.2f} s", heap])
    print_table(["Pair", "Alignments", "Time", "Heap"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["blast", "copies"])
    parser.add_argument("fasta", type=Path)
    parser.add_argument("genomes", type=Path, nargs="+", help="reads and genes come from the first")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, proteins = random.Random(arguments.seed), [residues for _, residues in read_fasta(arguments.fasta)]
    genomes = [bases for path in arguments.genomes for _, bases in read_fasta(path)]
    starts, chosen = rng.sample(range(len(genomes[0]) - 150), 200), rng.sample(genes(genomes[0]), 100)
    translated = [str(translate(gene)) for gene in chosen]
    files = {
        "proteins": proteins,
        "genomes": genomes,
        "reads": [genomes[0][start : start + 150] for start in starts],
        "new": translated,
        "ten": translated[:10],
        "genes": chosen[:10],
        "entries": rng.sample(proteins, 10),
    }
    os.environ["BLAST_USAGE_REPORT"] = "false"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, sequences in files.items():
            write_fasta(folder / f"{name}.fa", named(sequences))
        run(f"{SWOOP} makedb proteins.fa -o proteins.swdb && {SWOOP} makedb genomes.fa -o genomes.swdb", folder)
        if arguments.table == "blast":
            beside_blast(folder, arguments.rounds)
        else:
            every_alignment(folder, arguments.rounds)
            repeats(folder, max(proteins, key=len), arguments.rounds)


if __name__ == "__main__":
    main()
