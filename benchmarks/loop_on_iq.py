"""The paper's closed loop on IQ: whether its promises come true over many seeds, and what closing it costs.

Three sensors find their own floors, and the center learns their SNRs. An argument gives the number of seeds.
"""

import sys
from multiprocessing import Pool

import numpy as np
from common import ROOT

sys.path.append(str(ROOT / "tests"))
from loops import closed_loop, comes_true

FIRST_SEED, SEEDS, DOPPLERS = 1000, 50, (0, 20)


def cost_ratio(doppler: float) -> float:
    """The CPU time with a budget, over that without one."""
    seconds = [min(closed_loop(1, doppler, budget).cpu_seconds for _ in range(2)) for budget in (500, None)]
    return float(seconds[0] / seconds[1])


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + int(sys.argv[1] if len(sys.argv) > 1 else SEEDS))
    print("Doppler  false alarms: mean, worst  misses: mean, worst  promised  runs off their promise  warned")
    for doppler in DOPPLERS:
        with Pool(2) as pool:
            runs = pool.starmap(closed_loop, [(seed, doppler) for seed in seeds])
        alarms, misses, promised = np.array([(run.false_alarm, run.miss, run.promised_miss) for run in runs]).T
        off, warned = (
            sum(not comes_true(*pair) for pair in zip(misses, promised, strict=True)),
            sum(bool(run.warnings) for run in runs),
        )
        print(
            f"{doppler:4} Hz {alarms.mean():19.1%} {alarms.max():6.1%} {misses.mean():13.1%} {misses.max():6.1%} "
            f"{promised.mean():9.1%} {off:23} {warned:7}"
        )
    print(
        "CPU time of the closed loop over the open one:", *(f"{cost_ratio(each):.1f} at {each} Hz" for each in DOPPLERS)
    )


if __name__ == "__main__":
    main()
