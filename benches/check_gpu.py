#!/usr/bin/env python3
"""Checks swoop on this machine's GPUs, and prints one report. scripts/check-gpu builds swoop and runs this."""

import argparse
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import model
from common import ROOT, SWOOP, Records, print_table, read_fasta, run, running, write_fasta

ALL_COLUMNS = "--outfmt '6 std score rowscores'"
# Shared memory for each multiprocessor, in KiB, by the architectures that kernels/costs.tsv has.
SHARED = {75: 64, 80: 164, 86: 100, 89: 100, 90: 228, 100: 228, 120: 100}


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder, self.failures = folder, list[str]()

    def section(self, title: str, body: Callable[[], object]) -> None:
        """Prints a section of the report by running `body`. A failure ends only that section."""
        print(f"checking: {title}", file=sys.stderr)
        print(f"\n## {title}\n", flush=True)
        try:
            body()
        except (SystemExit, OSError) as error:
            self.failures.append(title)
            print(f"FAILED\n\n```\n{str(error)[-3000:].strip()}\n```")

    def show(self, command: str, folder: Path | None = None) -> str:
        done = subprocess.run(f"{command} 2>&1", shell=True, cwd=folder or self.folder, stdout=subprocess.PIPE)
        text = done.stdout.decode(errors="replace").strip()
        if done.returncode:
            raise SystemExit(f"{command}\n{text}")
        print("```\n" + "\n".join(text.splitlines()[-24:]) + "\n```")
        return text


def compare(folder: Path) -> None:
    small = max((folder / "db.swdb").stat().st_size // 4, 1 << 20)
    rows, differs = [], False
    for queries, flags in [
        ("many", "--top 25"),
        ("many", "--top 500 --evalue 10 --composition"),
        ("many", f"--top 25 --gpu-memory {small}"),
        ("singles", "--top 500 --no-screen"),
        ("singles", "--top 25 --gpu-kernel antidiagonal"),
        ("singles", "--top 25 --iterations 2"),
    ]:
        search = f"{SWOOP} search -q {queries}.fa -d db.swdb {flags} {ALL_COLUMNS} --device"
        cpu, gpu = (run(f"{search} {device}", folder).splitlines() for device in ("cpu", "cuda"))
        rows.append([f"`{flags}`", f"{len(cpu):,}", "the same" if cpu == gpu else f"{len(set(cpu) ^ set(gpu))} DIFFER"])
        differs |= cpu != gpu
    print_table(["Search", "Lines", "The GPUs' output"], rows)
    if differs:
        raise SystemExit("the GPUs' output is not the CPU's")


def first_gpu(folder: Path) -> model.Spec:
    doctor = (folder / "doctor").read_text()
    found = re.search(r"sm_(\d+)\): self-test passed.*\n\s+(\d+) processors at (\d+) MHz, (\d+) MiB", doctor)
    if not found:
        raise SystemExit("no GPU has passed the self-test")
    own, processors, megahertz, mebibytes = map(int, found.groups())
    arch = max(known for known in SHARED if known <= own)
    figures = {"processors": processors, "hertz": 1e6 * megahertz, "memory": mebibytes << 20}
    return {**model.CARDS["L40S"], **figures, "arch": arch, "shared_bytes": SHARED[arch] << 10}


def timings(folder: Path, jobs: list[tuple[Records, int]], library: Path) -> None:
    def seconds(address: str, queries: Records, top: int) -> float:
        start = time.perf_counter()
        model.ask(address, queries, top)
        return time.perf_counter() - start

    spec, measured, notes = first_gpu(folder), [], []
    for device in ("cuda:0", "cpu"):
        start = time.perf_counter()
        server = f"{SWOOP} serve -d db.swdb --device {device} --listen 127.0.0.1:0"
        with running(server, folder, "listening on ") as (_, address):
            ready = time.perf_counter() - start
            notes.append(
                f"On {device}, start-up took {ready:.2f} s and a first search {seconds(address, *jobs[0]):.2f} s."
            )
            measured.append([statistics.median(seconds(address, *job) for _ in range(3)) for job in jobs])
    with model.modelled(spec, library, folder) as card:
        card.search(*jobs[0])
        modelled = [card.search(*job).seconds for job in jobs]
    rows = [
        [str(len(queries)), str(top), *(f"{1e3 * one:,.1f}" for one in times)]
        for (queries, top), *times in zip(jobs, modelled, *measured, strict=True)
    ]
    print_table(
        ["Queries", "Hits", "Model ms", "Measured ms, cuda:0", f"Measured ms, {os.cpu_count()} CPU threads"], rows
    )
    print(
        "\nMedians of three requests to a running server. The model leaves out the host's own work.", *notes, sep="\n"
    )


def sanitize(report: Report) -> None:
    home = Path(os.environ.get("CUDA_HOME", "/usr/local/cuda"), "bin")
    tool = shutil.which("compute-sanitizer") or shutil.which("compute-sanitizer", path=home)
    if not tool:
        return print("Not run: compute-sanitizer is neither on PATH nor in CUDA_HOME.")
    search = f"{SWOOP} search -q singles.fa -d some.fa --device cuda:0 --top 5 {ALL_COLUMNS} -o sanitized"
    for check in ("memcheck", "racecheck", "synccheck"):
        report.show(f"'{tool}' --tool {check} --error-exitcode 1 {search}")


def machine(report: Report) -> None:
    commit = subprocess.run("git describe --always --dirty", shell=True, cwd=ROOT, capture_output=True, text=True)
    print(f"{platform.platform()}, commit {commit.stdout.strip() or 'unknown'}\n")
    if shutil.which("nvidia-smi"):
        report.show("nvidia-smi --format=csv --query-gpu=name,driver_version,pcie.link.gen.max,display_active")
    (report.folder / "doctor").write_text(doctor := report.show(f"{SWOOP} doctor --device cuda"))
    if "simulated" in doctor:
        print("\n**This is the simulator. No time below is that of a GPU.**")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta", type=Path, help="proteins, such as UniProt's uniprot_sprot.fasta.gz")
    parser.add_argument("--queries", type=int, default=64, help="the CPU must search them too, several times")
    parser.add_argument("--no-suite", action="store_true", help="leave out the conformance tests, which need a build")
    parser.add_argument("--library", type=Path, help="a build of benches/card")
    arguments = parser.parse_args()

    database = read_fasta(arguments.fasta)
    singles, many = model.workload(database, arguments.queries, arguments.queries)
    with tempfile.TemporaryDirectory() as scratch:
        folder, report = Path(scratch), Report(Path(scratch))
        for name, records in {"singles": singles, "many": many, "some": database[:2000]}.items():
            write_fasta(folder / f"{name}.fa", records)
        run(f"{SWOOP} makedb '{arguments.fasta.resolve()}' -o db.swdb", folder)
        print(
            f"# swoop on a GPU\n\n{len(database):,} proteins, {sum(len(record[1]) for record in database):,} residues"
        )
        report.section("Machine and self-test", partial(machine, report))
        if not arguments.no_suite:
            suite = "SWOOP_REAL_GPU=1 cargo test --quiet --release --locked --test integration cuda::conformance"
            report.section("Conformance", lambda: report.show(f"{suite} -- --test-threads 1", ROOT))
        report.section("Output beside the CPU's", partial(compare, folder))
        jobs = [(queries, top) for queries in (singles[:1], many) for top in (25, 500)]
        report.section("Times", lambda: timings(folder, jobs, arguments.library or model.build()))
        report.section("compute-sanitizer", partial(sanitize, report))
    print(
        "\n## Verdict\n\n"
        + ("FAILED: " + "; ".join(report.failures) if report.failures else "All checks that ran passed.")
    )
    sys.exit(bool(report.failures))


if __name__ == "__main__":
    main()
