"""The model of a GPU, and the report for the owner of a real one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_model_prints_every_job_as_a_model(swoop, examples):
    command = [
        sys.executable,
        ROOT / "benches/model.py",
        examples / "proteins.fa",
        "--cards",
        "L40S",
        "--queries",
        "40",
    ]
    command += ["--library", swoop.parent / "deps/libcardmodel.so"]
    text = subprocess.check_output(command, env={**os.environ, "SWOOP": str(swoop)}, text=True, timeout=300)
    shares = [int(line.split("|")[-2].strip(" %")) for line in text.splitlines() if line.endswith("% |")]
    assert "not a measurement" in text
    assert len(shares) == 9
    assert all(0 <= share <= 100 for share in shares)
    assert max(shares) > 0


def test_the_report_has_every_section_and_fails_with_the_sanitizer(swoop, tmp_path):
    if "GPUSIM_DIR" not in os.environ:
        pytest.skip("needs the simulator; run scripts/test")
    (tmp_path / "db.fa").write_text(">a\nMKWCHYDEFGHIKLMNPQ\n>b\nMKWCHYDEFGHIKLMNPW\n>c\nRSTVWYACDEFGWHM\n")
    sanitizer = tmp_path / "compute-sanitizer"
    sanitizer.write_text('#!/bin/sh\necho "ran $2"\n[ "$2" = memcheck ] && shift 4 && exec "$@"\n')
    sanitizer.chmod(0o755)
    command = [sys.executable, ROOT / "benches/check_gpu.py", tmp_path / "db.fa", "--no-suite", "--queries", "2"]
    command += ["--library", swoop.parent / "deps/libcardmodel.so"]
    variables = {"SWOOP": str(swoop), "LD_LIBRARY_PATH": os.environ["GPUSIM_DIR"], "GPUSIM_ARCH": "90"}
    variables["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    done = subprocess.run(command, env={**os.environ, **variables}, stdout=subprocess.PIPE, text=True, timeout=600)
    assert done.stdout.count("| the same |") == 6
    for words in ["No time below is that of a GPU", "| Model ms | Measured ms", "start-up took", "ran memcheck"]:
        assert words in done.stdout
    assert done.stdout.endswith("FAILED: compute-sanitizer\n")
    assert done.returncode == 1
