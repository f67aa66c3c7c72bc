#!/usr/bin/env python3
"""Counts the instructions in the inner loops of the 8-bit NEON kernels. A count is not a speed."""

import re
import subprocess
import tempfile
from pathlib import Path

LOOP = re.compile(r"^(\.LBB\w+):\n((?:\t.*\n)*?\t(?:b\.\w+|cbn?z\t\w+,)\s\1\n)", re.MULTILINE)
# Each kernel's loop is recognised by its number of max instructions for each cell.
KERNELS = {2.75: "Screen, strips of 4", 2.5: "Screen, strips of 6", 2.25: "Screen, strips of 12", 5.0: "Exact"}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        build = ["cargo", "rustc", "--locked", "--release", "--package=swoop-simd", "--", f"--emit=asm={folder}/s"]
        subprocess.run([Path(__file__).with_name("arm-tools"), *build], check=True)
        functions = Path(folder, "s").read_text().split("\t.type\t")
    # The compiler turns the scalar level into vector instructions too.
    assembly = "".join(function for function in functions if "4Neon3run" in function.partition(",")[0])
    rows = []
    for _, body in LOOP.findall(assembly):
        cells, maxima = (len(re.findall(rf"\t{name}\tv\d+\.16b", body)) for name in ("add", "smax"))
        if cells >= 8 and (kernel := KERNELS.get(maxima / cells)):
            lines = [line for line in body.splitlines() if not line.startswith("\t.")]
            scores, spills = "lookups" if "\ttbl\t" in body else "profile", sum("[sp" in line for line in lines)
            rows.append(f"| {kernel} | {scores} | {len(lines) / cells:.2f} | {spills / cells:.2f} |")
    print("| Kernel | Scores from | Instructions for 16 cells | Of which on the stack |\n|---|---|--:|--:|")
    print(*sorted(rows), sep="\n")


if __name__ == "__main__":
    main()
