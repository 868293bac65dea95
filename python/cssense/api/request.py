"""From what a command or the library is given to a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cssense.api.preparation import Preparation, Progress, place, place_files, with_floors
from cssense.arrays import Array
from cssense.channels import Channels, spanned
from cssense.errors import InputError
from cssense.fields import keys_of
from cssense.io.names import read_names
from cssense.io.recordings.recording import Recording
from cssense.io.scenario_file import read_scenario
from cssense.io.sources.given_noise import from_option
from cssense.io.sources.iq_input import NOISE_ARRAY
from cssense.scenario import DEFAULT_FALSE_ALARM, Goal, Node, Scenario, Signals

SENSING_OPTIONS = "false_alarm", "rule"
"""Those that say how reports are judged."""
SIGNAL_OPTIONS = "signals", "names", *keys_of(Signals)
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
    states: Array | None = None
    """The truth by slot, where it is no file."""

    def placed(self, on_reading: Progress = lambda share: None) -> Preparation:
        """Its files, open and aligned, but still without floors."""
        if self.is_bare:
            return replace(place_files(self.scenario, self.samples, self.arrays, on_reading), states=self.states)
        return replace(place(self.scenario, self.arrays, on_reading), states=self.states)

    def with_sources(self, sources: Sequence[str | Recording]) -> "Job":
        """The same nodes and settings, with another recording for each."""
        nodes, arrays = [], {name: each for name, each in self.arrays.items() if name.endswith(NOISE_ARRAY)}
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
    states = options["truth"] if isinstance(options.get("truth"), np.ndarray) else None
    given = {key: value for key, value in options.items() if value is not states and value not in (None, ())}
    samples, budget, variance = (given.pop(key, None) for key in ("samples", "budget", "noise_variance"))
    sensing = {key: given.pop(key) for key in (*SENSING_OPTIONS, "prior") if key in given}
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
    if "span" in grid:
        grid["span"], gaps = spanned(grid["span"])
        grid["ignore"] = (scenario.channels or Channels()).ignore + gaps
    if grid:
        own["channels"] = replace(scenario.channels or Channels(), **grid)
    if bare and "snr_db" in given and "prior" not in sensing:  # which would else ask for the least error
        sensing.setdefault("false_alarm", DEFAULT_FALSE_ALARM)
    nodes, noise_arrays = _with_options(scenario.nodes, given)
    scenario = replace(
        with_signals(scenario, listing), nodes=nodes, sensing=replace(scenario.sensing, **sensing), **own
    )
    scenario = _with_budget(_with_link(scenario, variance), budget)
    _refuse_unused(scenario, given, sensing)
    return Job(scenario, arrays | noise_arrays, bare, samples, states)


def _with_link(scenario: Scenario, noise_variance: float | None) -> Scenario:
    if noise_variance is None:
        return scenario
    kind = "emulated" if scenario.link.kind == "digital" else scenario.link.kind
    return replace(scenario, link=replace(scenario.link, kind=kind, noise_variance=noise_variance))


def _with_budget(scenario: Scenario, budget: float | None) -> Scenario:
    if budget is None:
        return scenario
    goal = replace(scenario.allocation, minimize="error", budget=budget) if scenario.allocation else Goal(budget=budget)
    if scenario.channels and goal.channel is None:
        raise InputError("a budget is planned for one channel; name it under [allocation] in a scenario")
    return replace(scenario, allocation=goal)


def _refuse_unused(scenario: Scenario, node_options: dict[str, Any], sensing: dict[str, Any]) -> None:
    """Options that would change nothing."""
    if scenario.link.kind == "digital" and "channel_gain" in node_options:
        raise InputError("a channel gain changes nothing on a link without noise; give the noise variance too")
    if "prior" in sensing and not (scenario.knows_snrs or scenario.sensing.false_alarm or scenario.tracking):
        raise InputError("the threshold of least error needs the SNRs; give them too, or a false-alarm rate")


def with_signals(scenario: Scenario, options: dict[str, Any]) -> Scenario:
    """Any of `SIGNAL_OPTIONS` that is given asks for the list of signals."""
    given = {key: options[key] for key in keys_of(Signals) if options.get(key) not in (None, ())}
    if "ignore" in given:  # the scenario's stay ignored too
        given["ignore"] = (*(scenario.signals or Signals()).ignore, *given["ignore"])
    if options.get("names"):
        given |= {"names": read_names(path := Path(options["names"])), "names_file": path.resolve()}
    if given or options.get("signals"):
        return replace(scenario, signals=replace(scenario.signals or Signals(), **given))
    return scenario


def _with_options(nodes: tuple[Node, ...], given: dict[str, Any]) -> tuple[tuple[Node, ...], dict[str, Recording]]:
    """Also gives the arrays of noise, each under its node's name and `NOISE_ARRAY`."""
    listed = {key: value if isinstance(value, tuple) else (value,) for key, value in given.items()}
    for key, values in listed.items():
        if len(values) != len(nodes) and (len(values) > 1 or key == "time_offset"):
            option, times = key.replace("_", "-"), "once" if len(values) == 1 else f"{len(values)} times"
            raise InputError(f"--{option} is given {times} for {len(nodes)} nodes; give one for each")
    if "noise" in listed or "noise_power" in listed:  # either replaces the scenario's other
        listed = {"noise": (None,), "noise_power": (None,)} | listed
    changed, arrays = [], {}
    for index, node in enumerate(nodes):
        own = {key: values[index % len(values)] for key, values in listed.items()}
        if isinstance(own.get("noise"), Recording):
            arrays[node.name + NOISE_ARRAY], own["noise"] = own["noise"], "an array of noise"
        elif "noise" in own:
            own["noise"] = from_option(own["noise"])
        changed.append(replace(node, **own))
    return tuple(changed), arrays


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
