"""What programs may be written against. stored/surface-*.json list the released names, and none of them may go."""

import inspect
import json
import typing

import pytest
import yaml

import cssense
from cssense.cli import cssense as commands
from cssense.fields import keys_of
from cssense.messages import Message
from helpers import ROOT, gr

RELEASES = {path.name: json.loads(path.read_text()) for path in sorted(ROOT.glob("tests/stored/surface-*.json"))}


def arguments(module):
    """A positional argument is listed with its place, and one that may be left out with a question mark."""
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        exception = inspect.isclass(thing) and issubclass(thing, Exception)
        signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
        parameters = [] if exception else [each for each in signature.parameters.values() if each.name != "self"]
        found[name] = [
            f"{place}:" * (each.kind != each.KEYWORD_ONLY) + each.name + "?" * (each.default is not each.empty)
            for place, each in enumerate(parameters)
        ]
    return found


def present(part):
    if part == "library":
        return arguments(cssense)
    if part == "blocks":
        if gr is None:
            pytest.skip("GNU Radio is not installed")
        from gnuradio import cssense as blocks

        return arguments(blocks)
    if part == "commands":
        return {
            name: [o for p in each.params for o in p.opts if o[0] == "-"] for name, each in commands.commands.items()
        }
    if part == "wire":
        return {kind.__name__.lower(): list(keys_of(kind)) for kind in typing.get_args(Message)}
    files = [yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("grc/*.yml"))]
    return {file["id"]: [each["id"] for each in file["parameters"]] for file in files}


@pytest.mark.parametrize(("release", "part"), [(name, part) for name, parts in RELEASES.items() for part in parts])
def test_no_released_name_has_gone_or_moved(release, part):
    now, released = present(part), RELEASES[release][part]
    for listed in *now.values(), *released.values():  # **keywords has no place
        listed[:] = ["keywords" if each.endswith(":keywords") else each for each in listed]
    assert [name for name in released if name not in now] == []
    assert [(name, each) for name, listed in released.items() for each in listed if each not in now[name]] == []


def test_every_file_that_states_the_version_agrees():
    stated = [yaml.safe_load((ROOT / name).read_text())["version"] for name in ("MANIFEST.yml", "CITATION.cff")]
    newest = (ROOT / "CHANGELOG.md").read_text().split("\n## ")[1].split()[0]
    assert [*stated, newest] == [cssense.__version__] * 3
