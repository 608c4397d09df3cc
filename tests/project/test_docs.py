"""The manual's code samples run, and its links and flags exist."""

import re
import shlex
import shutil

import pytest
from support import ROOT, command, command_line, python, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def samples(page):
    return re.findall(r"^ *```(python|sh)\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def briefly(name, arguments):
    """Flags that shorten a simulation, where the sample leaves its length open."""
    if {"--radio", "--send", "--inspect", "--doctor", "versus", "speed", "paper", "plot"} & set(arguments):
        return []
    shorter = {"dam_loop": ("--frames", 2), "dam_sweep": ("--frame-symbols", 2000)}.get(name, ())
    return [] if not shorter or shorter[0] in arguments else shorter


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=lambda page: page.name)
def test_code_samples_run(page, tmp_path, monkeypatch):
    """With fewer trials. test_install.py runs the installs; commands for hardware are not run."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "README.md", tmp_path)
    ran = 0
    for language, code in samples(page):
        if "import pandas" in code:
            pytest.importorskip("pandas")
        if language == "python":
            ran += not python(code).returncode
            continue
        for line in code.replace("\\\n", " ").splitlines():
            name, *arguments = shlex.split(
                re.sub(r"--trials \d+", "--trials 1", line.replace("scripts/run", "dam_loop")), comments=True
            )
            needs_hardware = "usrp" in arguments or ("audio" in arguments and "--channel" not in arguments)
            if name.startswith("dam_") and not needs_hardware:
                assert command(name, *arguments, *briefly(name, arguments)) == 0, line
                ran += 1
    assert ran


def test_every_flag_in_the_manual_exists_and_every_flag_is_in_the_manual():
    helps = "".join(
        run(*command_line(name, "--help")).stdout for name in ("dam_loop", "dam_sweep", "dam_estimate")
    )
    offered, mentioned = (
        set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b(?!-)", text))
        for text in (helps, "".join(page.read_text() for page in PAGES))
    )
    of_other_tools = {
        "--build",
        "--install",
        "--target",
        "--test-dir",
        "--system-site-packages",
        "--slow",
        "--only",
        "--reference",
        "--no-deps",
        "--dev",
        "--older",
        "--sionna",
    }
    assert mentioned - of_other_tools == offered - {"--version"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ], anchor


def test_pages_that_the_source_names_exist():
    folders = ("python", "lib", "include", "grc", "examples", "benchmarks", "scripts")
    endings = {".py", ".h", ".cc", ".yml", ".grc"}
    files = [file for folder in folders for file in (ROOT / folder).rglob("*") if file.suffix in endings]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named and not [page for page in named if not (ROOT / page).exists()]
