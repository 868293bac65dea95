"""cssense grc and doctor"""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from cssense.errors import InputError

_NO_GTK = "GNU Radio Companion lacks its GTK bindings; install python3-gi and gir1.2-gtk-3.0"
_PROGRAMS = {"rtl_sdr": ("rtl://", "rtl-sdr"), "hackrf_sweep": ("hackrf://", "hackrf")}
_DRIVERS = {
    "gnuradio.uhd": ("USRPs", "GNU Radio with gr-uhd, and uhd-host"),
    "gnuradio.soapy": ("Soapy radios", "GNU Radio with gr-soapy"),
    "osmosdr": ("osmosdr radios", "gr-osmosdr"),
    "sigmf": ("SigMF files", "it with pip install sigmf"),
    "pyqtgraph": ("the display block", "python3-pyqtgraph"),
    "aiohttp": ("fusion --web", "python3-aiohttp"),
    "plotly": ("fusion --web", "it with pip install plotly"),
    "prometheus_client": ("fusion --web", "python3-prometheus-client"),
}


@click.command()
@click.argument("files", metavar="[FLOWGRAPH]...", nargs=-1)
@click.option("--install", is_flag=True, help="Only make the blocks visible to every GNU Radio Companion of this user.")
def grc(files: tuple[str, ...], install: bool) -> None:
    """Open GNU Radio Companion with the blocks.

    A FLOWGRAPH is a file, or the name of one that comes with gr-cssense, such as simulated_network.
    """
    from cssense.api.installation import block_files, flowgraphs, probe

    blocks, launcher = block_files(), shutil.which("gnuradio-companion")
    if "grc" not in (found := probe(sys.executable)) or not launcher:
        raise InputError("this Python has no GNU Radio Companion; run cssense doctor for the cure")
    if install:
        (folder := Path(found["grc"]["own"])).mkdir(parents=True, exist_ok=True)
        for block in blocks:
            shutil.copyfile(block, folder / block.name)
        click.echo(f"Copied {len(blocks)} block files to {folder}. Do so again after an upgrade.")
        if sys.prefix != sys.base_prefix:
            click.echo("Flowgraphs need this venv's Python to run, so open them with: cssense grc")
        return
    if "gtk" not in found:
        raise InputError(_NO_GTK)
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("GNU Radio Companion needs a display; run it on a desktop, or through ssh -X")
    examples = {file.stem: str(file) for file in flowgraphs()}
    for file in files:
        if not os.path.exists(file) and file not in examples:
            raise InputError(f"{file} does not exist; give a .grc file, or one of {', '.join(examples)}")
    paths = [str(blocks[0].parent), *filter(None, [os.environ.get("GRC_BLOCKS_PATH")])]
    opened = [os.path.abspath(file) if os.path.exists(file) else examples[file] for file in files]
    # GRC runs flowgraphs with the Python that it runs on itself, which must be the one that has cssense.
    os.execve(
        sys.executable, [sys.executable, launcher, *opened], os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(paths)}
    )


@click.command()
def doctor() -> int:
    """Check this installation, and say how to mend it."""
    from cssense.api.installation import probe

    checks = list(_examine(probe(sys.executable, "gnuradio.cssense", *_DRIVERS)))
    for state, text in checks:
        click.echo(f"{state:8} {text}")
    return int(any(state == "problem" for state, _ in checks))


def _examine(own: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from cssense import __version__
    from cssense.api.installation import PACKAGE

    yield "ok", f"gr-cssense {__version__} in {PACKAGE}, on {sys.executable} with numpy {own.get('numpy')}"
    if "gnuradio" in own and "arrays" in own:
        yield "ok", f"GNU Radio {own['gnuradio']} is in this Python, and works with its numpy"
        yield from _blocks(own)
    else:
        yield _without_gnuradio(own)
    for module, (purpose, cure) in _DRIVERS.items():
        if module in own:
            yield "ok", f"{module}, for {purpose}"
        else:
            yield "missing", f"{module}, for {purpose}; install {cure}"
    for program, (radio, package) in _PROGRAMS.items():
        if shutil.which(program):
            yield "ok", f"{program}, for {radio}"
        else:
            yield "missing", f"{program}, for {radio}; install the package {package}"
    roots = dict.fromkeys([Path(sys.base_prefix), Path("/usr"), Path("/usr/local")])
    patterns = "lib*/SoapySDR/modules*/*Support.so", "lib/*/SoapySDR/modules*/*Support.so"
    files = [file for root in roots for pattern in patterns for file in root.glob(pattern)]
    if radios := {file.stem.removeprefix("lib").removesuffix("Support") for file in files}:
        yield "ok", f"Soapy modules: {', '.join(sorted(radios))}"
    else:
        yield "missing", "Soapy modules; install the one for your radio, such as soapysdr-module-rtlsdr"


def _without_gnuradio(own: dict[str, Any]) -> tuple[str, str]:
    from cssense.api.installation import other_pythons, probe

    absent = "No module named" in own.get("gnuradio_error", "")
    for python in other_pythons():
        if "arrays" not in (other := probe(python)):
            continue
        if absent:
            cure = f"{python} -m venv --system-site-packages, and install gr-cssense and numpy=={other['numpy']}"
            return "problem", f"GNU Radio is in {python}, not in this Python; make a venv with {cure}"
        return "problem", f"GNU Radio does not work with this numpy; run: pip install numpy=={other['numpy']}"
    if absent:
        return "missing", "GNU Radio, which blocks and radios need; install it, as with: apt-get install gnuradio"
    reason = own.get("gnuradio_error") or own.get("arrays_error") or "it crashes"
    return "problem", f"GNU Radio does not load ({reason}); remove a numpy that pip installed over the system's"


def _blocks(own: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from cssense.api.installation import block_files

    if "gnuradio.cssense" in own:
        yield "ok", '"from gnuradio import cssense" works'
    else:
        yield "problem", f"the blocks do not load ({own.get('gnuradio.cssense_error')}); install gr-cssense again"
    if "gtk" not in own:
        yield "missing", _NO_GTK
    ours = block_files()
    seen = [Path(folder) for folder in own.get("grc", {}).get("paths", []) if Path(folder, ours[0].name).is_file()]
    stale = [
        f for f in seen if any(not (f / o.name).is_file() or (f / o.name).read_bytes() != o.read_bytes() for o in ours)
    ]
    if stale:
        yield "problem", f"GRC finds another release's blocks in {stale[0]}; run cssense grc --install, or remove them"
    elif seen:
        yield "ok", f"GRC sees the blocks in {seen[0]}"
    else:
        cure = "open it with cssense grc, or run cssense grc --install"
        yield "missing", f"the blocks in a plain gnuradio-companion; {cure}"
