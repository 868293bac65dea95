"""Stand-ins for librtlsdr and libhackrf, on which the radios' own programs and drivers run without USB.

The top of each C file lists its settings, which are environment variables.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

_KINDS = {"rtlsdr": ("rtl_tcp", "rtl-sdr and librtlsdr-dev"), "hackrf": ("hackrf_sweep", "hackrf and libhackrf-dev")}


class Unavailable(Exception):
    """Says what to install."""


def build(kind, folder):
    """Compiles a stand-in into `folder`, and returns the environment in which programs load it for the real library."""
    program, packages = _KINDS[kind]
    missing = Unavailable(f"the virtual radio needs gcc, {packages}")
    if not all(map(shutil.which, (program, "gcc", "ldd"))):
        raise missing
    # The name's version differs between systems, and under a wrong one the program would search USB.
    linked = subprocess.run(["ldd", shutil.which(program)], capture_output=True, text=True).stdout
    if not (name := re.search(rf"lib{kind}\.so\.\d+", linked)):
        raise Unavailable(f"{program} does not load lib{kind} as a shared library")
    source, library = Path(__file__).with_name(f"mock_{kind}.c"), Path(folder, name[0])
    flags = "-O2", "-shared", "-fPIC", f"-Wl,-soname,{name[0]}"
    done = subprocess.run(["gcc", *flags, "-o", library, source, "-lm", "-lpthread"], capture_output=True, text=True)
    if "No such file" in done.stderr:
        raise missing
    assert done.returncode == 0, done.stderr
    environment = os.environ | {"LD_LIBRARY_PATH": str(folder)}
    loaded = subprocess.run(["ldd", shutil.which(program)], capture_output=True, text=True, env=environment).stdout
    if str(library) not in loaded:
        raise Unavailable(f"{program} would load the real lib{kind}")
    return environment
