"""cssense simulate"""

import shlex
from pathlib import Path

import click

from cssense.cli import options
from cssense.errors import InputError


@click.command()
@options.scenario
@click.option("--slots", type=options.COUNT, default=1000, show_default=True, metavar="N", help="Length in slots.")
@options.seed
@options.out
@options.overwrite
def simulate(scenario_file: Path, slots: int, seed: int, out: Path, overwrite: bool) -> None:
    """Write SigMF recordings of a scenario, with the truth."""
    from cssense.io.scenario_file import read_scenario
    from cssense.io.simulation.simulate import simulate

    scenario, written = read_scenario(scenario_file), out / "scenario.toml"
    if written.exists() and written.samefile(scenario_file):
        raise InputError(f"{scenario_file} is the input and would be overwritten; choose another --out")
    simulate(scenario, slots, seed, out, overwrite=overwrite)
    click.echo(f"Wrote {len(scenario.nodes)} recordings of {slots} slots. To replay them:")
    program = click.get_current_context().find_root().command_path
    click.echo("  " + shlex.join([program, "replay", str(written), "--out", str(out / "results")]))
