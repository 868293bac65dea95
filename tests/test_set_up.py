"""How ./run installs system packages, with the real apt on a made-up archive. It only simulates."""

import os
import shutil
import subprocess

import pytest

from helpers import ROOT

PACKAGES = {"gnuradio": "", "python3-venv": "", "python3-rich": "Depends: gone\n"}


@pytest.mark.skipif(not shutil.which("apt-get"), reason="apt is not installed")
@pytest.mark.parametrize("optional", ["python3-pyfftw", "python3-rich"], ids=["unknown", "uninstallable"])
def test_no_optional_package_keeps_the_others_out(optional, tmp_path):
    for folder in "archive", "etc/apt", "var/lib/apt/lists/partial", "var/cache/apt/archives/partial":
        (tmp_path / folder).mkdir(parents=True)
    entry = "Package: {}\nVersion: 1\nArchitecture: all\nFilename: x.deb\nSize: 1\n{}"
    (tmp_path / "archive/Packages").write_text("\n".join(entry.format(*each) for each in PACKAGES.items()))
    (tmp_path / "etc/apt/sources.list").write_text(f"deb [trusted=yes] file:{tmp_path}/archive ./\n")
    (tmp_path / "status").touch()
    settings = f'Dir "{tmp_path}"; Dir::State::status "{tmp_path}/status"; APT::Get::Simulate "true";'
    (tmp_path / "apt.conf").write_text(settings + ' APT::Sandbox::User "root";\n')
    script = (ROOT / "run").read_text()
    functions = script[script.index("set -euo") : script.index("# Prints the first Python")]
    done = subprocess.run(
        ["bash", "-c", f"{functions}\nid() {{ echo 0; }}\napt_install gnuradio {optional} python3-venv", "run"],
        env=os.environ | {"APT_CONFIG": str(tmp_path / "apt.conf")},
        capture_output=True,
        text=True,
    )
    installed = [line.split()[1] for line in done.stderr.splitlines() if line.startswith("Inst ")]
    assert done.returncode == 0 and sorted(installed) == ["gnuradio", "python3-venv"], done.stderr
