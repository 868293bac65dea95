"""Each way of installing, tried outside the checkout. Nothing is downloaded: the dependencies are this Python's."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, Process, gr, long, needs_gnuradio, noise, table, wait_until
from web.browser import direct

PIP = sys.executable, "-m", "pip", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def outside():
    return {key: value for key, value in os.environ.items() if key not in ("GRC_BLOCKS_PATH", "PYTHONPATH")}


def run(*command, status=0, **environment):
    done = subprocess.run(list(map(str, command)), env=outside() | environment, cwd="/", capture_output=True, text=True)
    assert done.returncode in np.ravel(status), done.stdout + done.stderr
    return done.stdout + done.stderr


def serves_channels(program, out, environment):
    log = out / "demo.log"
    demo = Process(log, [program, "demo", "--web", "--out", out / "demo"], cwd=out, env=outside() | environment)
    try:
        address = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", log.read_text()))[0]

        def fetch(route):
            with direct.open(address + route, timeout=60) as answer:
                return answer.read().decode()

        files = re.findall(r'(?:src|href)="(\w+\.(?:js|css))"', fetch(""))
        assert len(files) >= 2 and all(map(fetch, files))
        assert wait_until(lambda: "cssense_channel_occupancy{" in fetch("metrics"))
    finally:
        demo.popen.kill()
        demo.popen.wait()


def scans(program, out, environment):
    time = np.arange(500_000) / 250e3
    iq = noise(len(time), 1) + np.exp(2j * np.pi * 30e3 * time) * (abs(time - 1) < 0.1)
    iq.astype(np.complex64).tofile(path := out / "remote_433.92M_250k.cf32")
    assert re.search(r"433\.9(50|49)", run(program, "scan", path, "--out", out / "scan", **environment))
    assert (out / "scan" / "signals.png").exists()


def does_the_main_job(prefix, out, **environment):
    program, vectors = prefix / "bin" / "cssense", prefix / "share" / "gr-cssense" / "tests" / "vectors"
    run(program, "replay", vectors / "scenario.toml", "--out", out, "--no-plot", **environment)
    assert np.array_equal(table(out / "decisions.csv")["occupied"], table(vectors / "expected.csv")["occupied"])
    assert (prefix / "share" / "gr-cssense" / "apps" / "channel_scanner.grc").is_file()
    serves_channels(program, out, environment)
    scans(program, out, environment)
    # That only another Python has GNU Radio is a problem worth status 1.
    report = run(program, "doctor", status=0 if gr else (0, 1), HOME=str(out), **environment)
    assert re.search(f"gr-cssense .* in {prefix}/", report)
    return report


@pytest.mark.parametrize("way", ["wheel", long("git")])
def test_pip(way, tmp_path):
    if way == "git" and not ((ROOT / ".git").exists() and shutil.which("git")):
        pytest.skip("this is not a git checkout")
    if way == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
    package, prefix = next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"), tmp_path / "prefix"
    run(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", prefix, package)
    packages = next(prefix.rglob("py.typed")).parents[1]
    assert not (packages / "gnuradio" / "__init__.py").exists()
    report = does_the_main_job(prefix, tmp_path / "out", PYTHONPATH=str(packages))
    if gr:
        assert "GRC sees" not in report
        at_home = {"PYTHONPATH": str(packages), "HOME": str(tmp_path / "out")}
        run(prefix / "bin" / "cssense", "grc", "--install", **at_home)
        assert f"GRC sees the blocks in {tmp_path}" in run(prefix / "bin" / "cssense", "doctor", **at_home)


@needs_gnuradio
@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("make")), reason="CMake is not installed")
def test_cmake(tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    run(
        "cmake",
        "-S",
        ROOT,
        "-B",
        build,
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        f"-DCSSENSE_PYTHON={sys.executable}",
        CXX="false",
        CC="false",
    )
    variables = dict(re.findall(r'export (\w+)=(\S+?)"', run("cmake", "--install", build)))
    assert variables.pop("PATH") == str(prefix / "bin")
    assert f"GRC sees the blocks in {prefix}" in does_the_main_job(prefix, tmp_path / "out", **variables)
    assert str(prefix) in run(
        sys.executable, "-c", "from gnuradio import cssense; print(cssense.__file__)", **variables
    )
    assert "100% tests passed" in run("cmake", "--build", build, "--target", "test")
    run("cmake", "--build", build, "--target", "uninstall")
    assert not [path for path in prefix.rglob("*") if path.is_file()]


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("make")), reason="CMake is not installed")
def test_cmake_names_missing_packages(tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare")
    output = run(
        "cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DCSSENSE_PYTHON={tmp_path}/bare/bin/python", status=1
    )
    assert "python3-scipy" in output and "pyzmq" in output


@needs_gnuradio
def test_doctor_names_a_numpy_that_does_not_match(tmp_path):
    """A numpy of this Python's own, whose core GNU Radio's bindings cannot load."""
    if sys.prefix == sys.base_prefix or Path(np.__file__).is_relative_to(sys.prefix):
        pytest.skip("it takes a venv on top of the Python that has GNU Radio")
    (tmp_path / "numpy.py").write_text('__version__ = "9.0"')
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nif sys.prefix == sys.base_prefix: sys.path.remove({str(tmp_path)!r})"
    )
    report = run(sys.executable, "-m", "cssense", "doctor", status=1, PYTHONPATH=str(tmp_path))
    assert f"pip install numpy=={np.__version__}" in report
