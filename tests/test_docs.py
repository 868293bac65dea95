"""The manual's examples run, and its lists are whole."""

import re
import runpy
import subprocess
import sys
import typing

import pytest

import cssense
from cssense import scenario
from cssense.fields import keys_of
from cssense.io.scenario_file import read_scenario
from cssense.messages import Message
from helpers import ROOT, gr
from helpers import cssense as command

PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if re.search("```(sh|python|toml)\n", PAGES[page])])
def test_the_examples_run(page, tmp_path):
    if gr is None and page in ("theory.md", "companion.md"):
        pytest.skip("GNU Radio is not installed")
    for folder in "examples", "tests":
        (tmp_path / folder).symlink_to(ROOT / folder)
    (tmp_path / "run").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m cssense "$@"\n')
    (tmp_path / "run").chmod(0o755)
    for language, program in ("sh", ["bash", "-ec"]), ("python", [sys.executable, "-c"]):
        for text in examples(page, language):
            done = subprocess.run([*program, text], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            assert "largest" not in text or re.fullmatch(r"<lrt: .*>\n<largest: .*>\n", done.stdout)
            assert page != "companion.md" or done.stdout.endswith(examples(page, "text")[0])
    for text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert read_scenario(tmp_path / "example.toml").nodes


def test_the_scenario_pages_example_is_planned_as_it_stands(tmp_path):
    (tmp_path / "plan.toml").write_text(examples("scenario.md", "toml")[0])
    printed = " ".join(command("optimize", tmp_path / "plan.toml").stdout.split())
    assert "roof 246 13.61 254 shed 0 0 0" in printed and "Cost 500. Error 0.06296" in printed


def test_every_option_in_the_manual_exists():
    from cssense.cli import cssense as group

    for name, rest in re.findall(r"^\./run (\w+)(.*)", "\n".join(PAGES.values()), re.MULTILINE):
        if name not in ("test", "bench", "lint"):
            known = {option for parameter in group.commands[name].params for option in parameter.opts}
            assert set(re.findall(r"--[\w-]+", rest)) <= known
    named = set(re.findall(r"`(--[\w-]+)", "\n".join(PAGES.values()))) - {"--help"}
    assert named <= {option for each in group.commands.values() for p in each.params for option in p.opts}


def test_the_reference_of_commands_is_as_their_help():
    assert runpy.run_path(ROOT / "docs" / "make_commands.py")["page"]() == PAGES["commands.md"]


def test_no_example_writes_over_a_part_of_the_checkout():
    outputs = set(re.findall(r"--out ([\w.-]+)", "\n".join(PAGES.values())))
    assert "curves" in outputs and not outputs & {"run", "apps", "docs", "examples", "grc", "python", "tests"}


def test_keys_names_and_messages_are_all_listed():
    tables = [
        getattr(scenario, name)
        for name in ("Scenario", "Sensing", "Channels", "Signals", "Link", "Goal", "Tracking", "Simulation", "Node")
    ]
    messages = typing.get_args(Message)
    for page, names in {
        "scenario.md": [key for table in tables for key in keys_of(table)],
        "library.md": cssense.__all__,
        "wire.md": [name for kind in messages for name in (kind.__name__.lower(), *keys_of(kind))],
        "blocks.md": [path.stem for path in ROOT.glob("apps/*.grc")]
        + [path.name[8:-10] for path in ROOT.glob("grc/*")],
    }.items():
        assert [name for name in names if f"`{name}`" not in PAGES[page]] == []


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page == "README.md" else ROOT / "docs") / (target or page)
            assert path.exists(), (page, target)
            headings = re.findall(r"^#+ (.*)", PAGES.get(path.name, ""), re.MULTILINE)
            assert anchor in ["", *(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)], (
                page,
                anchor,
            )
