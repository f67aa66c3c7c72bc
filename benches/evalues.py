#!/usr/bin/env python3
"""Measures whether a small E-value means homology, in swoop under each option and in BLAST.

decoys: 200 proteins against 4,000 reversed ones, where every hit is chance.
scop: 400 domains against all of an ASTRAL file, whose headers give each domain's class, fold and superfamily.
"""

import argparse
import gzip
import os
import random
import tempfile
from bisect import bisect_right
from pathlib import Path

from common import SWOOP, Records, print_table, read_fasta, run, write_fasta

COLUMNS = "'6 qseqid sseqid evalue'"
SEARCH = f"{SWOOP} search -q q.fa -d db.fa --top 2000 --evalue 10 --outfmt {COLUMNS}"
BLAST = f"-query q.fa -db db.fa -max_hsps 1 -max_target_seqs 2000 -num_threads {os.cpu_count()} -outfmt {COLUMNS}"
COMMANDS = {
    "swoop": SEARCH,
    "--mask low-complexity": f"{SEARCH} --mask low-complexity",
    "--composition": f"{SEARCH} --composition",
    "blastp": f"blastp {BLAST}",
    "--composition --iterations 3": f"{SEARCH} --composition --iterations 3",
    "psiblast, three rounds": f"psiblast -num_iterations 3 {BLAST}",
}
# The E-value, the query and the subject.
Hits = list[tuple[float, str, str]]


def last_round(table: str) -> Hits:
    """The last round's hits, by E-value. psiblast prints every round, and a repeated subject marks the next round."""
    found: dict[str, dict[str, float]] = {}
    for query, subject, evalue in (line.split("\t") for line in table.splitlines() if "\t" in line):
        if query not in found or subject in found[query]:
            found[query] = {}
        found[query][subject] = float(evalue)
    return sorted((evalue, query, hit) for query in found for hit, evalue in found[query].items() if hit != query)


def search(queries: Records, database: Records) -> dict[str, Hits]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_fasta(folder / "q.fa", queries)
        write_fasta(folder / "db.fa", database)
        run("makeblastdb -in db.fa -dbtype prot", folder)
        return {name: last_round(run(command, folder)) for name, command in COMMANDS.items()}


def decoys(fasta: Path, rng: random.Random, plot: Path | None) -> None:
    proteins = [residues for _, residues in read_fasta(fasta)]
    database = [(f"decoy{index}", residues[::-1]) for index, residues in enumerate(rng.sample(proteins, 4000))]
    queries = [(f"query{index}", residues) for index, residues in enumerate(rng.sample(proteins, 200))]
    found = search(queries, database)
    rows = [["True E-values", f"{0.001 * len(queries):g}", f"{0.001 * len(queries):g}", str(len(queries))]]
    for name, hits in found.items():
        small = [query for evalue, query, _ in hits if evalue <= 0.001]
        rows.append([name, f"{len(small):,}", str(len(set(small))), f"{sum(hit[0] <= 1 for hit in hits):,}"])
    print_table(["", "Decoys at E ≤ 0.001", "Queries with one", "Decoys at E ≤ 1"], rows)
    if plot:
        draw(found, len(queries), plot)


def draw(found: dict[str, Hits], queries: int, path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(7, 4.4), layout="constrained")
    cuts = [10 ** (step / 4) for step in range(-20, 5)]
    axes.loglog(cuts, cuts, color="black", linewidth=0.8, label="True E-values")
    for name, hits in found.items():
        evalues = [hit[0] for hit in hits]
        observed = [bisect_right(evalues, cut) / queries or float("nan") for cut in cuts]
        axes.loglog(cuts, observed, linestyle="--" if "blast" in name else "-", label=name)
    axes.set(xlabel="Reported E-value", ylabel="Observed: decoys for each query", ylim=(0.5 / queries, None))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, metadata={"Date": None})


def scop(fasta: Path, rng: random.Random) -> None:
    text = (gzip.decompress(fasta.read_bytes()) if fasta.suffix == ".gz" else fasta.read_bytes()).decode()
    headers = (line[1:].split() for line in text.splitlines() if line.startswith(">"))
    labels = {words[0]: words[1].split(".") for words in headers}
    domains = read_fasta(fasta)
    queries, rows = rng.sample(domains, 400), []
    for name, hits in search(queries, domains).items():
        true = errors = 0
        for _, query, subject in hits:
            true += labels[query][:3] == labels[subject][:3]
            errors += labels[query][:2] != labels[subject][:2]
            if errors == len(queries):
                break
        rows.append([name, f"{true:,}"])
    print_table(["", "Relatives found at one error a query"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["decoys", "scop"])
    parser.add_argument("fasta", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, help="a picture of the decoys' E-values; needs matplotlib")
    arguments = parser.parse_args()
    if arguments.table == "decoys":
        decoys(arguments.fasta, random.Random(arguments.seed), arguments.plot)
    else:
        scop(arguments.fasta, random.Random(arguments.seed))


if __name__ == "__main__":
    main()
