"""From what a command or the library is given to a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cssense.api.preparation import Preparation, Progress, place, place_files, with_floors
from cssense.channels import Channels
from cssense.errors import InputError
from cssense.fields import keys_of
from cssense.io.recordings.recording import Recording
from cssense.io.scenario_file import read_scenario
from cssense.io.sources.given_noise import from_option
from cssense.scenario import Node, Scenario, Signals

SENSING_OPTIONS = "false_alarm", "rule"
"""Those that say how reports are judged."""
SIGNAL_OPTIONS = "signals", *keys_of(Signals)
_CHANNEL_OPTIONS = {"channel_width": "width", "span": "span", "channel_origin": "origin"}
_SCENARIO_OPTIONS = "lasting_rise", "fixed_floor", "smoothing", "steady_tones", "truth"
"""The others, `samples` aside, are keys of its nodes."""


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario, and the `arrays` of its nodes by name. One made for bare files has `samples` in place of a slot."""

    scenario: Scenario
    arrays: dict[str, Recording]
    is_bare: bool
    samples: int | None

    def placed(self, on_reading: Progress = lambda share: None) -> Preparation:
        """Its files, open and aligned, but still without floors."""
        if self.is_bare:
            return place_files(self.scenario, self.samples, self.arrays, on_reading)
        return place(self.scenario, self.arrays, on_reading)

    def with_sources(self, sources: Sequence[str | Recording]) -> "Job":
        """The same nodes and settings, with another recording for each."""
        nodes, arrays = [], {}
        for node, source in zip(self.scenario.nodes, sources, strict=True):
            if not isinstance(source, str):
                arrays[node.name] = source
            elif self.is_bare:
                node = replace(node, source=source)
            else:  # a scenario's own paths start at its folder
                node = replace(node, source=str(Path(source).absolute()))
            nodes.append(node)
        return replace(self, scenario=replace(self.scenario, nodes=tuple(nodes)), arrays=arrays)


def prepare_request(
    sources: Sequence[str | Recording], options: dict[str, Any], on_reading: Progress = lambda share: None
) -> Preparation:
    return with_floors(read_job(sources, options).placed(on_reading))


def read_job(sources: Sequence[str | Recording], options: dict[str, Any]) -> Job:
    """`sources` is a scenario's path, or a path or an array's recording per node.

    An option is None or empty if it is not given. A node's option may be a tuple, with a value for each.
    """
    given = {key: value for key, value in options.items() if value not in (None, ())}
    samples, sensing = given.pop("samples", None), {key: given.pop(key) for key in SENSING_OPTIONS if key in given}
    own = {key: given.pop(key) for key in _SCENARIO_OPTIONS if key in given}
    grid = {key: given.pop(option) for option, key in _CHANNEL_OPTIONS.items() if option in given}
    listing = {key: given.pop(key) for key in SIGNAL_OPTIONS if key in given}
    paths, arrays = [each if isinstance(each, str) else f"array{n}" for n, each in enumerate(sources)], {}
    bare = not any(path.lower().endswith(".toml") for path in paths)
    if bare:
        scenario = Scenario(tuple(Node(name, path) for name, path in zip(_names(paths), paths, strict=True)))
        arrays = {n.name: each for n, each in zip(scenario.nodes, sources, strict=True) if not isinstance(each, str)}
    elif len(paths) > 1:
        raise InputError("give either one scenario or only recordings")
    elif samples:
        raise InputError("--samples is for bare files; in a scenario, set each node's samples")
    else:
        scenario = read_scenario(paths[0])
    if "truth" in own and not bare:
        own["truth"] = str(Path(own["truth"]).absolute())
    if grid:
        own["channels"] = replace(scenario.channels or Channels(), **grid)
    scenario = with_signals(scenario, listing)
    scenario = replace(
        scenario, nodes=_with_options(scenario.nodes, given), sensing=replace(scenario.sensing, **sensing), **own
    )
    return Job(scenario, arrays, bare, samples)


def with_signals(scenario: Scenario, options: dict[str, Any]) -> Scenario:
    """Any of `SIGNAL_OPTIONS` that is given asks for the list of signals."""
    given = {key: options[key] for key in keys_of(Signals) if options.get(key) is not None}
    if given or options.get("signals"):
        return replace(scenario, signals=replace(scenario.signals or Signals(), **given))
    return scenario


def _with_options(nodes: tuple[Node, ...], given: dict[str, Any]) -> tuple[Node, ...]:
    listed = {key: value if isinstance(value, tuple) else (value,) for key, value in given.items()}
    for key, values in listed.items():
        if len(values) != len(nodes) and (len(values) > 1 or key == "time_offset"):
            option, times = key.replace("_", "-"), "once" if len(values) == 1 else f"{len(values)} times"
            raise InputError(f"--{option} is given {times} for {len(nodes)} nodes; give one for each")
    if "noise" in listed:
        listed |= {"noise": tuple(from_option(each) for each in listed["noise"]), "noise_power": (None,)}
    return tuple(
        replace(node, **{key: values[index % len(values)] for key, values in listed.items()})
        for index, node in enumerate(nodes)
    )


def _names(sources: list[str]) -> list[str]:
    """A node's name is its file's, with the folder or a number added where that is needed."""
    if all("://" in source for source in sources):
        if len(set(sources)) < len(sources):
            raise InputError("a radio is given twice; give each once")
        return [source if len(source) <= 64 else f"{number}:{source[-58:]}" for number, source in enumerate(sources, 1)]
    paths = [Path("stdin" if source == "-" else source) for source in sources]
    real = [path.resolve().with_suffix("") if path.suffix.startswith(".sigmf-") else path.resolve() for path in paths]
    if len(set(real)) < len(real):
        raise InputError("a recording is given twice, which would count its noise as two nodes'; give each once")
    for names in (
        [Path(path.name.removesuffix(".gz")).stem for path in paths],
        [f"{path.parent.name}/{path.name}".lstrip("/") for path in paths],
    ):
        names = [name[-58:].strip() or "node" for name in names]
        if len(set(names)) == len(names):
            return names
    return [f"{number}:{name}" for number, name in enumerate(names, 1)]
