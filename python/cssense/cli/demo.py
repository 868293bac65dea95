"""cssense demo"""

from pathlib import Path

import click

from cssense.cli import options
from cssense.errors import InputError
from cssense.outputs.plots.painter import Painter


@click.command()
@click.option("--out", type=options.PATH, metavar="DIR", help="Folder for the results. Default: a new cssense-demo.")
@click.option("--channels", is_flag=True, help="Show three receivers on a busy band instead, and its heat map.")
@click.option(
    "--web",
    is_flag=False,
    flag_value="127.0.0.1:0",
    metavar="[HOST:PORT]",
    help="Run those three receivers live, and serve the center's page. Default: a free port on this host.",
)
@click.option("--duration", type=options.POSITIVE, metavar="SECONDS", help="With --web, stop after this long.")
@options.engine
@options.overwrite
def demo(
    out: Path | None, channels: bool, web: str | None, duration: float | None, engine: str | None, overwrite: bool
) -> int:
    """Run the paper's six nodes, from IQ samples to decisions."""
    out = options.or_fresh(out, "cssense-demo")
    if web is not None:
        if engine:
            raise InputError("--engine chooses how to replay, and the demo with --web is live; leave one out")
        from cssense.cli.demo_web import demo_web

        return demo_web(web, out, duration, overwrite)
    if duration:
        raise InputError("--duration ends the live demo; add --web")
    engine = engine or "direct"
    (painter := Painter()).prepare()  # before the imports, which it can share the time with
    from cssense.cli.demos import demo_channels, demo_paper

    return (demo_channels if channels else demo_paper)(out, engine, overwrite, painter)
