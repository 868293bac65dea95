"""False alarms and detections on real receivers' noise, beside the textbook threshold's.

It reads the public captures in the folder that CSSENSE_RECORDINGS or the first argument names. That folder's
index.tsv has the columns file, noise_ranges and burst_ranges, whose ranges (START:STOP,…) count samples.
The index.tsv of its folder remotes has the columns file and idle_until, in seconds at 250 kS/s.
It also checks that a live floor holds its target through a simulated day of drift.
"""

import csv
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from cssense.api.preparation import place_files, with_floors
from cssense.api.replay import Replay
from cssense.arrays import Array
from cssense.dsp.meter import Meter
from cssense.dsp.slots import NEVER, Schedule
from cssense.io.recordings.reader import open_recording
from cssense.node.startup import Startup
from cssense.noise.policy import FloorPolicy
from cssense.scenario import Node, Scenario

SAMPLES, TARGET = 100, 0.01
FOLDER = Path(os.environ.get("CSSENSE_RECORDINGS", Path(__file__).resolve().parents[2] / "shared" / "recordings"))
DAY_SLOTS, HOUR_SLOTS, DAY_SAMPLES = 86_400, 3600, 1000  # slots of a second, and the samples in each
DAYS = (-4, 20), (4, 300)  # the warm-up in dB, and the mean burst in slots


def captures(folder: Path) -> dict[str, tuple[Array, list[slice], list[slice]]]:
    """The samples, noise ranges and burst ranges of each capture that has noise ranges."""
    found = {}
    with (folder / "index.tsv").open() as index:
        for row in csv.DictReader(index, delimiter="\t"):
            if row["noise_ranges"]:
                recording = open_recording(folder / row["file"])[0]
                noise, bursts = (
                    [slice(*map(int, part.split(":"))) for part in (row[key] or "").split(",") if part]
                    for key in ("noise_ranges", "burst_ranges")
                )
                found[row["file"]] = recording.read(0, np.empty(len(recording), np.complex64)), noise, bursts
    return found


def remotes(folder: Path) -> dict[str, tuple[Array, list[slice], list[slice]]]:
    """As `captures`, the idle starts of the remote controls."""
    found = {}
    with (folder / "remotes" / "index.tsv").open() as index:
        for row in csv.DictReader(index, delimiter="\t"):
            count = int(float(row["idle_until"]) * 250e3)
            samples = open_recording(folder / "remotes" / row["file"])[0].read(0, np.empty(count, np.complex64))
            found[row["file"].split("_")[0]] = samples, [slice(0, count)], []
    return found


def replay(streams: list[Array], noise: str | None) -> Array:
    """The rows of decisions.csv for these nodes."""
    with tempfile.TemporaryDirectory() as scratch:
        for number, stream in enumerate(streams):
            stream.astype(np.complex64).tofile(Path(scratch, f"{number}.cf32"))
        nodes = tuple(Node(f"n{i}", f"{i}.cf32", rate=1e6, noise=noise) for i in range(len(streams)))
        preparation = with_floors(place_files(Scenario(nodes, folder=Path(scratch)), SAMPLES, {}))
        Replay(preparation, "direct").record(Path(scratch), annotate=False)
        return np.genfromtxt(Path(scratch, "decisions.csv"), delimiter=",", names=True)


def signal(count: int, power: float, seed: int = 1) -> Array:
    return np.sqrt(power) * np.exp(2j * np.pi * np.random.default_rng(seed).random(count))


def rates(samples: Array, noise: list[slice], bursts: list[slice]) -> list[float]:
    """Calibrated: textbook false alarms, ours, and detection at 0 dB. Then blind: false alarms, and bursts missed.

    Last comes the detection with a threshold that is set in hindsight, for the target on the tested slots themselves.
    """
    first, second = np.array_split(np.concatenate([samples[each] for each in noise]), 2)
    first, second = (half[: len(half) // SAMPLES * SAMPLES] for half in (first, second))
    energy = (np.abs(second - first.mean()) ** 2).reshape(-1, SAMPLES).mean(1) / first.var()
    textbook = np.mean(energy > stats.gamma.isf(TARGET, SAMPLES) / SAMPLES)
    table = replay([np.r_[first, second, second + signal(len(second), first.var())]], f"0:{len(first)}")
    idle, busy = np.split(table[len(first) // SAMPLES :], 2)
    alarms, hits = (np.mean(each["occupied"] == 1) for each in (idle, busy))
    hindsight = np.mean(busy["statistic"] > np.nanquantile(idle["statistic"], 1 - TARGET))
    blind = replay([samples], None)["occupied"] == 1

    def within(span: slice) -> Array:
        return blind[-(-span.start // SAMPLES) : span.stop // SAMPLES]

    missed = sum(within(burst).mean() < 0.25 for burst in bursts)
    return [textbook, alarms, hits, np.concatenate([within(each) for each in noise]).mean(), missed, hindsight]


def cooperation(found: dict[str, tuple[Array, list[slice], list[slice]]], snr_db: float = -7) -> tuple[float, float]:
    """Detection of one weak signal by the four captures with the most noise: fused, and by the best alone.

    Each is judged at the threshold that gives it 5% false alarms on these slots.
    """
    noises = [np.concatenate([data[each] for each in noise]) for data, noise, _ in found.values()]
    # Where the converter's step exceeds the noise, a signal that is added afterwards is too easy to find.
    noises = sorted((each for each in noises if np.mean(each[1:] == each[:-1]) < 0.5), key=len)[-4:]
    slots = len(noises[0]) // SAMPLES
    on = (np.arange(slots) // 10 % 2 == 1) & (np.arange(slots) >= slots // 3)
    added = np.repeat(on, SAMPLES) * signal(slots * SAMPLES, 10 ** (snr_db / 10))
    streams = [each[: len(added)] + added * each[: len(added)].std() for each in noises]

    def detection(nodes: list[Array]) -> float:
        table = replay(nodes, f"0:{slots // 3 * SAMPLES}")[slots // 3 :]
        margin, busy = np.nan_to_num(table["statistic"] - table["threshold"], nan=-9), on[slots // 3 :]
        return float(np.mean(margin[busy] > np.quantile(margin[~busy], 0.95)))

    return detection(streams), max(detection([stream]) for stream in streams)


def followed(chunks: Iterator[Array]) -> Array:
    """Each slot's energy, over the floor that a live node finds and follows."""
    startup, frontend, energies = Startup(1.0, DAY_SAMPLES, Schedule(DAY_SAMPLES), Meter(), FloorPolicy()), None, []
    for chunk in chunks:
        if frontend is None:
            if (frontend := startup.push(chunk)) is None:
                continue
            chunk = np.concatenate([*startup.held, chunk])
        if frontend.floor_feed:
            frontend.floor_feed.is_live = True
        energies += [each.values[:, 0] for each in frontend.push(chunk, NEVER)[1]]
    return np.concatenate(energies)


def day_of_drift(warm_up_db: float, burst_slots: int, hours: int = 24) -> tuple[list[float], float]:
    """Each hour's false alarms, and the detections at 0 dB, while the gain warms up and swings by ±1 dB in a day."""
    slots, random = np.arange(DAY_SLOTS), np.random.default_rng(3)
    on = np.repeat(slots % 2 == 1, random.geometric(1 / burst_slots, DAY_SLOTS))[:DAY_SLOTS] & (slots > 100)
    gain_db = warm_up_db * (1 - np.exp(-slots / 800)) + np.sin(2 * np.pi * slots / DAY_SLOTS)
    gain = (10 ** (gain_db / 20)).astype(np.float32)
    noise = np.random.default_rng(1).standard_normal(6_000_000, np.float32).view(np.complex64) * np.float32(0.5**0.5)
    qpsk = (1j ** np.random.default_rng(2).integers(0, 4, len(noise)) * np.exp(0.25j * np.pi)).astype(np.complex64)

    def chunks() -> Iterator[Array]:
        for some in np.split(slots[: hours * HOUR_SLOTS], hours * 6):
            rows = random.integers(0, len(noise) - DAY_SAMPLES, len(some))[:, None] + np.arange(DAY_SAMPLES)
            yield ((noise[rows] + qpsk[rows] * on[some, None]) * gain[some, None]).ravel()

    busy = followed(chunks()) > stats.gamma.isf(TARGET, DAY_SAMPLES) / DAY_SAMPLES
    false_alarms = [float(busy[hour][~on[hour]].mean()) for hour in np.split(slots, 24)[:hours]]
    return false_alarms, float(busy[on[: len(busy)]].mean())


def check_days() -> None:
    for warm_up_db, burst_slots in DAYS:
        false_alarms, detections = day_of_drift(warm_up_db, burst_slots)
        print(
            f"A day that warms up by {warm_up_db:+d} dB, with bursts of {burst_slots} s: "
            f"{min(false_alarms):.1%} to {max(false_alarms):.1%} false alarms by the hour, {detections:.2%} found."
        )
        if not (min(false_alarms) > 0.4 * TARGET and max(false_alarms) < 2 * TARGET and detections > 0.999):
            sys.exit("the floor did not hold its target through the day")


def print_rates(title: str, found: dict[str, tuple[Array, list[slice], list[slice]]]) -> None:
    table = {Path(name).name: rates(*capture) for name, capture in found.items()}
    values = np.array(list(table.values()))
    table |= {"median": np.median(values, 0), "mean": values.mean(0)}
    columns = "textbook  calibrated  found at 0 dB  uncalibrated  bursts missed  found in hindsight"
    print(f"{title + ': κ = 100, target 1%':34} {columns}")
    for name, row in table.items():
        print(f"{name:34} {row[0]:8.1%} {row[1]:11.1%} {row[2]:14.1%} {row[3]:13.1%} {row[4]:14.3g} {row[5]:19.1%}")


def main() -> None:
    check_days()
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER
    if not (folder / "index.tsv").is_file():
        print(f"skipped: no index.tsv in {folder}; name a folder of captures in CSSENSE_RECORDINGS")
        return
    print_rates("tuned on", found := captures(folder))
    if (folder / "remotes").is_dir():
        print_rates("remotes", remotes(folder))
    print(
        "A signal at -7 dB in four captures' noise: {:.0%} found by fusion, {:.0%} by the best node.".format(
            *cooperation(found)
        )
    )


if __name__ == "__main__":
    main()
