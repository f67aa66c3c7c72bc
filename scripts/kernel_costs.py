#!/usr/bin/env python3
"""Counts the machine instructions in each kernel's hot loop, per matrix cell.

It reads the fatbin that the build embeds. `--check` fails if a figure is above the one in
kernels/costs.tsv or if any kernel spills registers, and `--record` rewrites that file.
"""

import argparse
import json
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
TOOLS = ROOT / ".tools/cuda/bin"
RECORD = ROOT / "kernels/costs.tsv"
ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120"]
# The opcodes of min, max, permute and select, which share the GPU's slowest execution pipe.
SLOW = re.compile(r"MNMX|PRMT|SEL")


class Cost(NamedTuple):
    """All instructions and slow instructions per cell, registers per thread, and shared memory per block."""

    instructions: float
    slow: float
    registers: float
    shared_bytes: float


def output(*command: object, folder: Path = ROOT) -> str:
    return subprocess.run(
        [str(word) for word in command], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def fatbin() -> Path:
    """Builds swoop, and returns the path of its compiled kernels."""
    # The same build as that of scripts/test, so that nothing is compiled twice.
    build = output("cargo", "test", "--workspace", "--tests", "--no-run", "--quiet", "--message-format=json")
    messages = map(json.loads, build.splitlines())
    files = (Path(message["out_dir"], "kernels.fatbin") for message in messages if "out_dir" in message)
    return next(file for file in files if file.exists())


def hot_loop(listing: str, loads: int) -> list[str]:
    """The opcodes of the shortest loop with at least `loads` loads from shared memory, where the query profile is."""
    opcodes: list[str] = []
    labels: dict[str, int] = {}
    loops = []
    for line in listing.splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.search(r"\*/\s+(?:@\S+\s+)?([A-Z][\w.]*)(?:.*?(\.L_\w+))?", line):
            opcodes.append(instruction[1])
            if instruction[1].startswith("BRA") and instruction[2] in labels:
                loops.append(opcodes[labels[instruction[2]] :])
    return min((loop for loop in loops if sum(opcode.startswith("LDS") for opcode in loop) >= loads), key=len)


def costs(cubin: Path) -> Iterator[tuple[str, Cost]]:
    usage = output(TOOLS / "cuobjdump", "--dump-resource-usage", cubin)
    listing = re.split(r"\.section\s+\.text\.(\w+)", output(TOOLS / "nvdisasm", "--print-code", cubin))
    for name, code in zip(listing[1::2], listing[2::2], strict=True):
        found = re.search(rf"Function {name}:\s+REG:(\d+) STACK:(\d+) SHARED:(\d+)", usage)
        if not found or int(found[2]):
            raise SystemExit(f"{name} spills registers in {cubin.name}")
        # One iteration of the hot loop computes four columns: of one subject in the antidiagonal kernel, and of two in
        # a packed kernel, which has one load for each code and each eight rows.
        if name == "antidiagonal":
            cells, loads = 16, 4
        else:
            rows = int(name.split("_")[-1])
            cells, loads = 8 * rows, (16 if name.startswith("bundle") else 8) * math.ceil(rows / 8)
        loop = hot_loop(code, loads)
        slow = sum(bool(SLOW.search(opcode)) for opcode in loop)
        yield name, Cost(round(len(loop) / cells, 2), round(slow / cells, 2), int(found[1]), int(found[3]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--fatbin", type=Path, help="in place of the build's")
    arguments = parser.parse_args()

    measured = {}
    with tempfile.TemporaryDirectory() as scratch:
        output(
            TOOLS / "cuobjdump", "--extract-elf", "all", (arguments.fatbin or fatbin()).resolve(), folder=Path(scratch)
        )
        for arch in ARCHITECTURES:
            kernels = costs(next(Path(scratch).glob(f"*.{arch}.cubin")))
            for name, cost in sorted(
                kernels, key=lambda entry: (entry[0].rstrip("0123456789"), len(entry[0]), entry[0])
            ):
                measured[arch, name] = cost
    rows = [["card", "kernel", *Cost._fields], *([*key, *(f"{x:g}" for x in cost)] for key, cost in measured.items())]
    table = "".join("\t".join(row) + "\n" for row in rows)

    if arguments.record:
        RECORD.write_text(table)
    elif arguments.check:
        recorded = {(arch, name): rest for arch, name, *rest in map(str.split, RECORD.read_text().splitlines()[1:])}
        for key, cost in measured.items():
            if key not in recorded or any(now > float(then) for now, then in zip(cost, recorded[key], strict=True)):
                sys.exit(f"{key} has grown to {cost} from {recorded.get(key)}")
        print(f"{len(measured)} kernels cost no more than {RECORD.name} records")
    else:
        print(table, end="")


if __name__ == "__main__":
    main()
