"""cssense replay"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cssense.cli import options
from cssense.errors import InputError
from cssense.plots.painter import Painter

if TYPE_CHECKING:
    from cssense.scenario import Scenario

log = logging.getLogger(__name__)

DEFAULT_SAMPLES = 1000


@click.command()
@click.argument("inputs", metavar="SCENARIO | FILE... | LOG", nargs=-1, required=True)
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-replay.")
@options.engine
@click.option("--samples", type=options.COUNT, metavar="K", help="For files: samples per slot. Default: 1000.")
@click.option("--false-alarm", type=options.PROBABILITY, metavar="P", help="False-alarm rate to hold. For files: 0.01.")
@click.option("--rule", metavar="RULE", help="lrt, equal, or, and, or majority.")
@options.rate(multiple=True)
@options.sample_format(multiple=True)
@options.frequency(multiple=True)
@click.option(
    "--noise",
    multiple=True,
    metavar="START:STOP|FILE",
    help="Samples that hold only noise, a recording of noise, or a calibration. Once, or once per file. "
    "Default: found in the data.",
)
@click.option(
    "--time-offset",
    type=options.NUMBER,
    multiple=True,
    metavar="S",
    help="Seconds added to a start time. Once per file.",
)
@options.band_offset
@options.bandwidth
@click.option("--bind", metavar="ENDPOINT", help="Where the fusion block listens. Default: a free port on loopback.")
@options.no_plot
@options.overwrite
def replay(
    inputs: tuple[str, ...],
    out: Path | None,
    engine: str | None,
    samples: int | None,
    false_alarm: float | None,
    rule: str | None,
    bind: str | None,
    no_plot: bool,
    overwrite: bool,
    **per_node: Any,
) -> int:
    """Fuse recordings into decisions.

    Give a scenario file (.toml), or a recording for each node; "-" is standard input.
    Give --rate, --format, --frequency and --noise once for all files, or once for each.
    A report log (.cslog) is fused again, under --rule, --false-alarm or a scenario's [sensing] beside it.
    """
    painter = None if no_plot else Painter()
    if painter:
        painter.prepare()  # before the imports, which it can share the time with

    from cssense.cli import INTERRUPTED, console, summary
    from cssense.files.folder import check_folder, fresh_folder
    from cssense.files.report_log import is_log
    from cssense.runs.preparation import prepare
    from cssense.runs.recorder import RESULTS
    from cssense.runs.replay import run_replay

    out = out or fresh_folder("cssense-replay")

    judged: dict[str, Any] = {key: value for key, value in (("false_alarm", false_alarm), ("rule", rule)) if value}
    if any(is_log(Path(name)) for name in inputs):
        if samples or bind or any(value not in (None, ()) for value in per_node.values()):
            raise InputError("a report log holds no samples; of the options it takes only --rule and --false-alarm")
        return _replay_log(inputs, out, judged, painter, overwrite)
    check_folder(out, RESULTS, overwrite)
    scenario, bare = _scenario(inputs, per_node)
    if samples and not bare:
        raise InputError("--samples is for bare files; in a scenario, set each node's samples")
    scenario = replace(scenario, sensing=replace(scenario.sensing, **judged))
    engine = console.choose_engine(engine)
    if bind and engine == "direct":
        raise InputError("the direct engine opens no socket; leave out --bind")

    preparation = prepare(scenario, slot_samples=(samples or DEFAULT_SAMPLES) if bare else None)
    summary.print_inputs(preparation.facts())
    for warning in preparation.warnings:
        log.warning("warning: %s", warning)
    with console.stop_on_signals() as stop, console.progress(preparation.slots) as update:
        result = run_replay(
            preparation,
            out,
            engine,
            painter=painter,
            overwrite=overwrite,
            endpoint=bind,
            stop=stop,
            on_progress=update,
        )
    for warning in result["warnings"][len(preparation.warnings) :]:
        log.warning("warning: %s", warning)
    summary.print_summary(result, out)
    return 0 if result["complete"] else INTERRUPTED


def _replay_log(
    inputs: tuple[str, ...], out: Path, judged: dict[str, Any], painter: Painter | None, overwrite: bool
) -> int:
    from cssense.cli import INTERRUPTED, console, summary
    from cssense.files.scenario_file import read_scenario
    from cssense.fusion.planning import sensing_of
    from cssense.runs.log_replay import replay_log
    from cssense.theory.model import Sensing

    path, *rest = sorted(inputs, key=lambda name: name.lower().endswith(".toml"))
    if len(rest) > 1 or (rest and not rest[0].lower().endswith(".toml")):
        raise InputError("give one report log at a time, and at most a scenario with it")
    sensing = replace(sensing_of(read_scenario(rest[0])) if rest else Sensing(), **judged)
    with console.stop_on_signals() as stop:
        result = replay_log(
            Path(path),
            out,
            lambda logged: sensing if rest else replace(logged, **judged),
            painter=painter,
            overwrite=overwrite,
            stop=stop,
        )
    summary.print_summary(result, out)
    return 0 if result["complete"] else INTERRUPTED


def _scenario(inputs: tuple[str, ...], per_node: dict[str, Any]) -> tuple["Scenario", bool]:
    """The scenario with the options applied to its nodes, and whether it stands for bare files."""
    from cssense.files.scenario_file import read_scenario
    from cssense.runs.noise_source import from_option
    from cssense.scenario import Node, Scenario

    bare = not any(name.lower().endswith(".toml") for name in inputs)
    if bare:
        scenario = Scenario(tuple(Node(name, source) for name, source in zip(_names(inputs), inputs, strict=True)))
    elif len(inputs) == 1:
        scenario = read_scenario(inputs[0])
    else:
        raise InputError("give either one scenario or only recordings")

    per_node["format"] = per_node.pop("sample_format")
    per_node["noise"] = tuple(map(from_option, per_node["noise"]))
    nodes = list(scenario.nodes)
    for key, given in per_node.items():
        values = given if isinstance(given, tuple) else (given,) * (given is not None)
        if len(values) not in (0, len(nodes)) and (len(values) > 1 or key == "time_offset"):
            option, times = key.replace("_", "-"), "once" if len(values) == 1 else f"{len(values)} times"
            raise InputError(f"--{option} is given {times} for {len(nodes)} nodes; give one for each")
    for index, node in enumerate(nodes):
        changes = {
            key: given[index % len(given)] if isinstance(given, tuple) else given
            for key, given in per_node.items()
            if given not in (None, ())
        }
        nodes[index] = replace(node, **changes, noise_power=None if "noise" in changes else node.noise_power)
    return replace(scenario, nodes=tuple(nodes)), bare


def _names(sources: tuple[str, ...]) -> list[str]:
    """A node's name is its file's, with the folder or a number added where that is needed."""
    paths = [Path("stdin" if source == "-" else source) for source in sources]
    real = [path.resolve().with_suffix("") if path.suffix.startswith(".sigmf-") else path.resolve() for path in paths]
    if len(set(real)) < len(real):
        raise InputError("a recording is given twice, which would count its noise as two nodes'; give each once")
    for names in [path.stem for path in paths], [f"{path.parent.name}/{path.name}".lstrip("/") for path in paths]:
        names = [name[-58:].strip() or "node" for name in names]
        if len(set(names)) == len(names):
            return names
    return [f"{number}:{name}" for number, name in enumerate(names, 1)]
