"""Tells when each sample of a live stream was taken."""

from collections import deque

import numpy as np

_BUCKET = 0.25  # seconds
_WORST_DRIFT = 1e-3
_RADIO_MARGIN = 0.4  # a radio's time that is further than this from the clock is not real time
_RTL_BUFFER = 131072  # samples; inside one, SoapyRTLSDR counts at the right speed
_RTL_START = 1.0  # seconds that its count, which begins with the stream, may show at the first sample
_RTL_MOST_SPEED = 2.5

HALVED = "run twice as fast as its samples, as SoapyRTLSDR's do, so they were halved"


def counts_bytes(first_time: float, spans: list[tuple[float, int]]) -> bool:
    """Whether time stamps run twice as fast as the samples throughout, as those of SoapyRTLSDR 0.3.3 do.

    `spans` has, from the first stamp to each later one, the samples by their times and by count.
    """
    if not spans or first_time > _RTL_START:
        return False
    doubled = all(elapsed >= 2 * counted - min(_RTL_BUFFER, counted / 4) for elapsed, counted in spans)
    return doubled and spans[-1][0] <= _RTL_MOST_SPEED * spans[-1][1]


class Timebase:
    """A line from sample number to time, which jumps where samples were lost.

    Samples arrive late by varying amounts but never early, so the line follows the earliest arrival
    of each quarter second. An arrival on the line proves that nothing before it was lost. Lateness
    that stays the same for two buckets is a loss; any other is a backlog, which will clear.
    """

    def __init__(self, rate: float, least_tolerance: float) -> None:
        self.period = self._nominal = 1 / rate
        self.jitter = 0.0
        self.by_radio = False
        self.ready = False
        self.jumps = self.updates = 0
        self._least_tolerance = least_tolerance
        self._anchor: tuple[int, float] | None = None
        self._points: deque[tuple[int, float]] = deque(maxlen=120)
        self._earliest: tuple[int, float] | None = None
        self._late: tuple[int, float] | None = None
        self._bucket_ends = 0.0
        self._stamp: tuple[int, float] | None = None

    @property
    def tolerance(self) -> float:
        return _RADIO_MARGIN if self.by_radio else max(self._least_tolerance, 5 * self.jitter)

    def time_of(self, sample: float) -> float:
        assert self._anchor is not None
        return self._anchor[1] + (sample - self._anchor[0]) * self.period

    def sample_at(self, time: float) -> float:
        assert self._anchor is not None
        return self._anchor[0] + (time - self._anchor[1]) / self.period

    def stamp(self, sample: int, radio_time: float, now: float) -> None:
        """Takes an rx_time tag. Even a mere counter tells how many samples an overflow lost."""
        last, self._stamp = self._stamp, (sample, radio_time)
        lost = radio_time - last[1] - (sample - last[0]) * self._nominal if last else None
        if lost is not None and abs(lost) < max(1.5 * self._nominal, 1e-6):
            return
        if abs(now - radio_time) < _RADIO_MARGIN:
            self.period = self._nominal
            self._jump((sample, radio_time), by_radio=True)
        elif lost is not None and self.ready and not self.by_radio:
            # No sample is newer than its arrival, whatever SoapyRTLSDR's counter says: it counts bytes.
            most = min(now + self.tolerance - self.time_of(sample), 60)
            if 0 < lost < most:
                self._jump((sample, self.time_of(sample) + lost))

    def observe(self, sample: int, now: float) -> bool:
        """Notes that the samples before `sample` are here. Returns whether they came in good time."""
        if self._anchor is None:
            self._anchor, self._bucket_ends = (sample, now), now + _BUCKET
        arrival = sample, now
        if self.ready and self._lateness(arrival) < -self.tolerance:
            self._jump(arrival)
        if now > self._bucket_ends and self._earliest:
            self._close_bucket(self._earliest)
            self._earliest, self._bucket_ends = None, now + _BUCKET
        self._earliest = min(self._earliest or arrival, arrival, key=self._lateness)
        return self.ready and self._lateness(arrival) <= self.tolerance

    def _lateness(self, arrival: tuple[int, float]) -> float:
        return arrival[1] - self.time_of(arrival[0])

    def _jump(self, anchor: tuple[int, float], by_radio: bool = False) -> None:
        self._anchor, self.by_radio, self.ready = anchor, by_radio, True
        self._earliest = self._late = None
        self._points.clear()
        self.jumps += 1

    def _close_bucket(self, earliest: tuple[int, float]) -> None:
        if self.ready and self._lateness(earliest) <= self.tolerance:
            self._late = None
            if not self.by_radio:
                self._points.append(earliest)
                self._fit()
            return
        earlier, self._late = self._late, earliest
        if earlier:
            unsteadiness = abs(self._lateness(earliest) - self._lateness(earlier))
            if unsteadiness <= max(self._least_tolerance, 5 * self.jitter):
                self._jump(min(earlier, earliest, key=self._lateness))
            else:  # a jittery path must settle too, in the end
                self.jitter += 0.05 * (min(unsteadiness, 0.05) - self.jitter)

    def _fit(self) -> None:
        samples = np.array([sample - self._points[-1][0] for sample, _ in self._points], float)
        late = np.array([self._lateness(point) for point in self._points])
        if len(late) > 2:
            self.jitter += 0.25 * (float(np.median(np.abs(np.diff(late)))) - self.jitter)
        seconds = (samples - samples.mean()) * self.period
        # The ridge keeps the first few points from tilting the line: clocks are good to 100 ppm or so.
        drift = seconds @ late / (seconds @ seconds + (max(self.jitter, 2e-4) / 1e-4) ** 2)
        level = float((late - drift * samples * self.period)[-6:].min())
        self._anchor = self._points[-1][0], self.time_of(self._points[-1][0]) + level
        self.period = float(
            np.clip(self.period * (1 + drift), *(self._nominal * (1 + _WORST_DRIFT * np.array([-1, 1]))))
        )
        self.updates += 1
