"""Numbers the calls: the bursts of one frequency and width that follow each other within the hang time."""

import itertools
from dataclasses import dataclass
from typing import Any, Protocol

from cssense.signals.signal import News, Signal
from cssense.signals.spectrogram import SAME_WIDTH

_MEANS = "frequency", "bandwidth", "snr_db", "level_db"


class Placed(Protocol):
    @property
    def frequency(self) -> float: ...

    @property
    def bandwidth(self) -> float: ...


def same_frequency(one: Placed, other: Placed) -> bool:
    """Whether each has its centre within the other, and their widths are alike. On the whole band, all have."""
    narrow, wide = sorted((one.bandwidth, other.bandwidth))
    return not (abs(one.frequency - other.frequency) > narrow / 2 or wide > SAME_WIDTH * narrow)


@dataclass(frozen=True)
class Call:
    """Its bursts as one signal, with their means over the `airtime`."""

    signal: Signal
    airtime: float

    @classmethod
    def of(cls, burst: Signal) -> "Call":
        return cls(burst, burst.end_time - burst.start_time)

    def __add__(self, other: "Call") -> "Call":
        one, two, airtime = self.signal, other.signal, self.airtime + other.airtime
        means: Any = {
            name: (getattr(one, name) * self.airtime + getattr(two, name) * other.airtime) / airtime for name in _MEANS
        }
        whole = one._replace(
            start_time=min(one.start_time, two.start_time),
            end_time=max(one.end_time, two.end_time),
            nodes=tuple(dict.fromkeys(one.nodes + two.nodes)),
            suspect=(one if self.airtime > other.airtime else two).suspect,
            **means,
        )
        return Call(whole, airtime)


class Calls:
    def __init__(self, hang: float, first: int) -> None:
        self._hang, self._numbers = hang, itertools.count(first)
        self._settled: dict[int, Call] = {}
        self._so_far: dict[int, Call] = {}  # with the bursts that go on
        self._of_burst: dict[int, int] = {}

    def number(self, bursts: News, now: float) -> tuple[News, News]:
        """The bursts with their numbers, and the calls. No burst that starts before `now` is still to come."""
        numbered, earlier = News({}, {}), self._so_far
        calls = self._so_far = self._settled.copy()
        near = {number: call.signal for number, call in earlier.items()}
        for key, burst in sorted((bursts.ended | bursts.lasting).items(), key=lambda each: each[1].start_time):
            number = self._of_burst.get(key) or self._carried_on(burst, near) or next(self._numbers)
            part = Call.of(burst := burst._replace(call=number))
            calls[number] = calls[number] + part if number in calls else part
            near[number] = calls[number].signal
            if key in bursts.ended:
                self._settled[number] = self._settled[number] + part if number in self._settled else part
            (numbered.ended if key in bursts.ended else numbered.lasting)[key] = burst
        self._of_burst = {key: burst.call for key, burst in numbered.lasting.items()}
        going = set(self._of_burst.values())
        over = [
            number for number, call in calls.items() if number not in going and call.signal.end_time + self._hang < now
        ]
        ended = {number: calls.pop(number).signal for number in over}
        self._settled = {number: call for number, call in self._settled.items() if number in calls}
        return numbered, News(ended, {number: call.signal for number, call in calls.items()})

    def _carried_on(self, burst: Signal, calls: dict[int, Signal]) -> int | None:
        since, until, half = burst.start_time - self._hang, burst.end_time + self._hang, burst.bandwidth / 2
        for number, call in calls.items():
            if abs(call.frequency - burst.frequency) > half or call.end_time < since or call.start_time > until:
                continue
            if call.suspect == burst.suspect and same_frequency(call, burst):
                return number
        return None
