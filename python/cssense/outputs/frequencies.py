"""Which frequencies are in use: the calls, grouped by where they lie. It is also frequencies.csv."""

import bisect
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cssense.io.folder import csv_text
from cssense.outputs.resume import FREQUENCIES
from cssense.outputs.sink import Listener
from cssense.outputs.tables import write_table
from cssense.signals.calls import same_frequency
from cssense.signals.signal import News, Signal, reach

COLUMNS = (
    *("frequency", "bandwidth", "name", "calls", "bursts", "airtime"),
    *("first_time", "last_time", "snr_db", "nodes"),
)
_Key = tuple[float, float]  # a centre and a width
_DECIMALS = {"airtime": 4, "first_time": 4, "last_time": 4, "snr_db": 1}
_MOST_CALLS = 50_000  # of the latest, whose frequency is remembered for their next bursts
_WRITE_SECONDS = 2.0  # between two versions of the file, or twenty times as long as the last took


@dataclass(frozen=True)
class Usage:
    """Of one frequency. Its centre and width are means over the airtime, and `snr_db` is the best."""

    frequency: float
    bandwidth: float
    calls: int
    bursts: int
    airtime: float
    first_time: float
    last_time: float
    snr_db: float
    nodes: tuple[str, ...]

    @classmethod
    def of(cls, burst: Signal, calls: int) -> "Usage":
        times = burst.end_time - burst.start_time, burst.start_time, burst.end_time
        return cls(burst.frequency, burst.bandwidth, calls, 1, *times, burst.snr_db, burst.nodes)

    def __add__(self, other: "Usage") -> "Usage":
        airtime = self.airtime + other.airtime
        share, (weaker, stronger) = other.airtime / (airtime or 1), sorted((other, self), key=lambda each: each.snr_db)
        return Usage(
            self.frequency + share * (other.frequency - self.frequency),
            self.bandwidth + share * (other.bandwidth - self.bandwidth),
            self.calls + other.calls,
            self.bursts + other.bursts,
            airtime,
            min(self.first_time, other.first_time),
            max(self.last_time, other.last_time),
            stronger.snr_db,
            tuple(dict.fromkeys(stronger.nodes + weaker.nodes)),
        )


def name_of(centre: float, bandwidth: float, names: Sequence[tuple[float, str]]) -> str:
    """The nearest of the rising `names`, if it is near enough."""
    place = bisect.bisect(names, (centre, ""))
    distances = ((abs(frequency - centre), name) for frequency, name in names[max(place - 1, 0) : place + 1])
    distance, name = min(distances, default=(math.inf, ""))
    return name if distance <= reach(bandwidth) else ""


class Frequencies(Listener):
    """Leaves suspects out, and a frequency that was not in use for `keep` seconds. Any thread may read its `rows`.

    Each is known by the centre of its first call, which stays while its mean moves.
    """

    def __init__(
        self, names: Sequence[tuple[float, str]] = (), earlier: Iterable[Usage] = (), keep: float | None = None
    ) -> None:
        self.names, self._keep = names, keep or math.inf
        self._usage: dict[_Key, Usage] = {}
        self._keys: list[_Key] = []  # rising
        self._key_of_call: dict[int, _Key] = {}
        self._going: dict[int, _Key] = {}  # likewise, of the calls with a burst that goes on
        for usage in earlier:
            self._count(self._key_for(usage), usage)
        self._latest: tuple[dict[_Key, Usage], set[_Key]] = self._usage.copy(), set()

    def take(self, news: News) -> None:
        for burst in filter(_counts, news.ended.values()):
            key = self._key_of_call.pop(burst.call, None)
            usage = Usage.of(burst, calls=int(key is None))
            self._key_of_call[burst.call] = key = key or self._going.get(burst.call) or self._key_for(usage)
            self._count(key, usage)
        self._forget(max((burst.end_time for burst in news.ended.values()), default=-math.inf))

        shown, going = self._usage.copy(), dict[int, _Key]()
        for burst in filter(_counts, news.lasting.values()):
            key = self._key_of_call.get(burst.call) or going.get(burst.call)
            usage = Usage.of(burst, calls=int(key is None))
            going[burst.call] = key = key or self._going.get(burst.call) or self._key_for(usage)
            shown[key] = shown[key] + usage if key in shown else usage
        self._going, self._latest = going, (shown, set(going.values()))

    def rows(self) -> list[dict[str, Any]]:
        """By rising frequency, with the `COLUMNS`, an `id`, and whether it is in use now."""
        shown, going = self._latest
        return [
            {
                "id": "{:.0f}/{:.0f}".format(*key),
                "name": name_of(usage.frequency, usage.bandwidth, self.names),
                "ongoing": key in going,
            }
            | vars(replace(usage, frequency=round(usage.frequency), bandwidth=round(usage.bandwidth)))
            | {"nodes": ";".join(name.replace(";", ",") for name in usage.nodes)}
            for key, usage in sorted(shown.items(), key=lambda pair: pair[1].frequency)
        ]

    def _key_for(self, usage: Usage) -> _Key:
        """Of the nearest frequency that it shares, or a new one."""
        first, stop = (bisect.bisect(self._keys, (usage.frequency + side * usage.bandwidth, 0)) for side in (-1, 1))
        shared = [key for key in self._keys[first:stop] if same_frequency(self._usage[key], usage)]
        return min(
            shared,
            key=lambda key: abs(self._usage[key].frequency - usage.frequency),
            default=(usage.frequency, usage.bandwidth),
        )

    def _count(self, key: _Key, usage: Usage) -> None:
        if key in self._usage:
            usage = self._usage[key] + usage
        else:
            bisect.insort(self._keys, key)
        self._usage[key] = usage

    def _forget(self, now: float) -> None:
        for call in list(self._key_of_call)[:-_MOST_CALLS] if len(self._key_of_call) > 2 * _MOST_CALLS else ():
            del self._key_of_call[call]
        for key in [key for key, usage in self._usage.items() if usage.last_time < now - self._keep]:
            del self._usage[key]
            self._keys.remove(key)


def _counts(burst: Signal) -> bool:
    return not (burst.suspect or math.isnan(burst.frequency))


def write_frequencies(folder: Path, rows: list[dict[str, Any]]) -> None:
    def cell(column: str, value: Any) -> str:
        return csv_text(value) if isinstance(value, str) else f"{value:.{_DECIMALS.get(column, 0)}f}"

    write_table(folder / FREQUENCIES, {column: [row[column] for row in rows] for column in COLUMNS}, cell)


class FrequencyFile(Listener):
    """Writes it anew every few seconds."""

    def __init__(self, folder: Path, frequencies: Frequencies) -> None:
        self._folder, self._frequencies = folder, frequencies
        self.close()

    def take(self, news: News) -> None:
        if time.monotonic() > self._due:
            self.close()

    def close(self) -> None:
        began = time.monotonic()
        write_frequencies(self._folder, self._frequencies.rows())
        self._due = began + max(_WRITE_SECONDS, 20 * (time.monotonic() - began))
