"""The manual, held against the program."""

import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)


def test_the_tutorial_prints_what_it_shows(swoop, examples, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        tutorial = (ROOT / "docs/tutorial.md").read_text().replace(":50051", f":{free.getsockname()[1]}")
    steps = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", tutorial, re.DOTALL)
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "".join(f"{step}echo ===\n" for step, _ in steps)
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    environment = {**os.environ, "PATH": f"{swoop.parent}:{os.environ['PATH']}", "SWOOP_DEVICE": "cpu"}
    run = subprocess.run(
        ["timeout", "120", "bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert len(steps) == tutorial.count("```sh")
    assert run.stdout.split("===\n")[:-1] == [shown for _, shown in steps]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCED.sub("", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


def test_every_flag_in_the_manual_exists(swoop, tmp_path):
    subprocess.run([swoop, "man-pages", tmp_path], check=True)
    flags = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
    roff = "".join(page.read_text() for page in tmp_path.iterdir())
    known = set(flags.findall(roff.replace("\\-", "-").replace("\\fB", " ")))
    of_other_programs = {"--gpus", "--keep", "--stand-ins", "--very-sensitive"}
    unknown = []
    for page in PAGES:
        spans = re.findall(r"`((?:--|swoop )[^`]*)`", FENCED.sub("", page.read_text()))
        unknown += [(page.name, flag) for flag in set(flags.findall(" ".join(spans))) - known - of_other_programs]
    assert unknown == []
