"""The tests that take too long for every run."""

import subprocess
import sys

from common import ROOT

if __name__ == "__main__":
    sys.exit(subprocess.run([ROOT / "run", "test", "-m", "long"]).returncode)
