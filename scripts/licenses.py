#!/usr/bin/env python3
"""Prints the licence texts of the crates that the binary is built from, each text once."""

import json
import re
import subprocess
from collections import defaultdict
from pathlib import Path

NOTICE = re.compile(r"(licen[cs]e|copying|copyright|notice|unlicense)", re.IGNORECASE)


def cargo(*words: str) -> str:
    return subprocess.run(["cargo", *words, "--locked"], check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    tree = cargo("tree", "--package=swoop", "--edges=normal,no-proc-macro", "--prefix=none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    crates: defaultdict[str, list[str]] = defaultdict(list)
    for package in json.loads(cargo("metadata", "--format-version=1"))["packages"]:
        if package["source"] and (package["name"], f"v{package['version']}") in linked:
            # The C libraries in a crate have theirs in a folder of their own.
            folder = Path(package["manifest_path"]).parent
            files = [path for path in sorted([*folder.glob("*"), *folder.glob("*/*")]) if NOTICE.match(path.name)]
            texts = [path.read_text(errors="replace").strip() for path in files if path.is_file()]
            for text in texts or [f"Under {package['license']}. The crate holds no text of it."]:
                crates[text].append(f"{package['name']} {package['version']} ({package['license']})")
    for text, names in crates.items():
        print("=" * 80, *dict.fromkeys(names), "-" * 80, text, "", sep="\n")


if __name__ == "__main__":
    main()
