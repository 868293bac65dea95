"""Answers CMake's questions about the Python that it runs on."""

import importlib.util
import os
import shlex
import site
import sys
from pathlib import Path

# Each module's package in Debian and Ubuntu, and on PyPI.
NEEDED = {name: (f"python3-{name}", name) for name in ("numpy", "scipy", "matplotlib", "click", "rich", "msgpack")}
NEEDED["zmq"] = "python3-zmq", "pyzmq"
NEEDED["dateutil"] = "python3-dateutil", "python-dateutil"
NEEDED["charset_normalizer"] = "python3-charset-normalizer", "charset-normalizer"


def missing() -> int:
    if sys.hexversion < 0x030A0000:
        print("It is older than Python 3.10.")
        return 1
    needed = {**NEEDED, **({"tomli": ("python3-tomli", "tomli")} if sys.hexversion < 0x030B0000 else {})}
    if absent := [packages for name, packages in needed.items() if importlib.util.find_spec(name) is None]:
        debian, pypi = (" ".join(names) for names in zip(*absent, strict=True))
        print(f"It lacks these packages: {pypi}. Install them, as with: apt-get install {debian}")
        return 1
    if importlib.util.find_spec("sigmf") is None:
        print("Without the optional package sigmf (pip install sigmf), SigMF recordings cannot be read")
    if importlib.util.find_spec("plotly") is None:
        print("Without the optional package plotly (pip install plotly), there is no page, and no scan of radios")
    return 0


def searched() -> list[Path]:
    return [Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())]


def folder(prefix: str) -> None:
    """A folder that this Python searches, if the prefix has one. Python's own default for /usr is not one on Debian."""
    root = Path(prefix).resolve()
    within = [each.relative_to(root) for each in searched() if each.is_relative_to(root)]
    within = [each for each in within if each.parts[0].startswith("lib")]
    print(within[0] if within else "lib/python{}.{}/site-packages".format(*sys.version_info))


def variables(prefix: str, packages: str) -> None:
    """Prints what must be set for Python, GRC and the shell to find the module."""
    from gnuradio import gr

    blocks = [gr.prefs().get_string("grc", key, "") for key in ("global_blocks_path", "local_blocks_path")]
    wanted = {
        "PYTHONPATH": (packages, searched()),
        "GRC_BLOCKS_PATH": (f"{prefix}/share/gnuradio/grc/blocks", ":".join(blocks).split(":")),
        "PATH": (f"{prefix}/bin", []),
    }
    lines = [
        f'export {name}={shlex.quote(path)}"${{{name}:+:${name}}}"'
        for name, (path, known) in wanted.items()
        if Path(path).resolve()
        not in [Path(each).resolve() for each in (*known, *os.getenv(name, "").split(":")) if each]
    ]
    print(
        "\n".join(["For this prefix, set these, for example in ~/.profile:", *lines])
        if lines
        else "Ready: try cssense demo"
    )


if __name__ == "__main__":
    questions = {"missing": missing, "folder": folder, "variables": variables}
    sys.exit(questions[sys.argv[1]](*sys.argv[2:]))
