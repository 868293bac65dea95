"""Where this installation's block files are, and what the Pythons on this host have."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from cssense.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]

# Run by any Python 3, in a process of its own, since bindings built for another numpy may crash it.
_PROBE = """
import importlib, json, sys

def tell(key, job):
    try:
        value = job()
    except BaseException as error:
        key, value = key + "_error", (str(error).strip() or repr(error)).splitlines()[0]
    print("\\n" + json.dumps({key: value}), flush=True)

def config():
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config
    found = Config(version=gr.version(), version_parts=(3, 10, 0), prefs=gr.prefs())
    return {"paths": found.block_paths, "own": found.hier_block_lib_dir}

def arrays():
    import numpy, pmt
    return int(pmt.to_python(pmt.to_pmt(numpy.arange(3, dtype="float32")))[2])

tell("numpy", lambda: importlib.import_module("numpy").__version__)
tell("gnuradio", lambda: importlib.import_module("gnuradio.gr").version())
tell("arrays", arrays)
tell("grc", config)
tell("gtk", lambda: importlib.import_module("gi").require_version("Gtk", "3.0"))
for module in sys.argv[1:]:
    tell(module, lambda: bool(importlib.import_module(module)))
"""


def probe(python: str, *modules: str) -> dict[str, Any]:
    """What `python` has. A key is missing, and KEY_error may say why, where something does not load."""
    try:
        output = subprocess.run(
            [python, "-c", _PROBE, *modules], capture_output=True, text=True, timeout=90, cwd="/"
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    return {
        key: value for line in output.splitlines() if line.startswith('{"') for key, value in json.loads(line).items()
    }


def other_pythons() -> list[str]:
    """Those that may have GNU Radio, the one that its own programs run on first."""
    found = []
    if launcher := shutil.which("grcc"):
        with open(launcher, "rb") as file:
            found.append(file.readline(300).decode(errors="replace").removeprefix("#!").strip())
    found += [os.path.join(folder, "python3") for folder in (*os.get_exec_path(), "/usr/bin")]
    unique = {
        os.path.realpath(path): path for path in reversed(found) if os.path.isfile(path) and path != sys.executable
    }
    return list(unique.values())[::-1]


def shipped(in_checkout: str, installed: str, pattern: str) -> list[Path]:
    """Files that come with the package: from the checkout, or from the share folder of its prefix."""
    recorded = PACKAGE / "prefix.txt"  # written by a CMake install
    prefixes = [Path(recorded.read_text().strip())] if recorded.is_file() else []
    folders = [
        PACKAGE.parents[1] / in_checkout,
        *(prefix / "share" / installed for prefix in (*prefixes, *PACKAGE.parents)),
    ]
    for folder in folders:
        if files := sorted(folder.glob(pattern)):
            return files
    raise InputError(f"this installation lacks its {pattern} files; install gr-cssense again")


def block_files() -> list[Path]:
    return shipped("grc", "gnuradio/grc/blocks", "cssense_*.block.yml")


def flowgraphs() -> list[Path]:
    return shipped("apps", "gr-cssense/apps", "*.grc")


def gnuradio_problem() -> str | None:
    """Why GNU Radio cannot be used in this Python, or None if it can."""
    try:
        # Without GNU Radio, our own gnuradio.cssense still makes `import gnuradio` succeed.
        if importlib.util.find_spec("gnuradio.gr") is None:
            raise ModuleNotFoundError
        importlib.import_module("gnuradio.gr")
    except ModuleNotFoundError:
        return "GNU Radio is not installed for this Python"
    except Exception as error:
        return f"GNU Radio does not load ({str(error).strip().splitlines()[0]})"
    return None
