"""Runs every benchmark, or those that are named, each in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

NAMES = (
    "node",
    "sensor",
    "channels",
    "replay",
    "optimizer",
    "network",
    "viewers",
    "partition",
    "noise",
    "signals",
    "crowded",
    "month",
    "fusion_gain",
    "smoothing",
    "closed_loop",
    "loop_on_iq",
    "analog_link",
    "long_checks",
)


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        print(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}", file=sys.stderr)
        return 2
    failed = 0
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        failed |= subprocess.run([sys.executable, script], env={"OPENBLAS_NUM_THREADS": "1", **os.environ}).returncode
    return int(failed != 0)


if __name__ == "__main__":
    sys.exit(main())
