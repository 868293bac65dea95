"""Finds the bursts, and measures each one's report, channel and noise."""

import numpy as np

from cssense.arrays import Array, ratio
from cssense.dsp.analog_burst import BLOCK, BLOCKS, CARRIER, IS_PILOT, LENGTH, PILOT, PILOT_LEVEL, TONES, Frame

_PRESENT = 30.0  # the pilot's SNR from which a burst is believed; noise alone gets there once in 10⁹ slices
_SMOOTHING = 1 / 32
_SPECTRA = np.fft.fft(np.where(IS_PILOT[:, None], PILOT_LEVEL * PILOT, CARRIER))[:, TONES]
_DELAYS = np.exp(2j * np.pi * np.outer(TONES, np.linspace(-1, 1, 17)) / BLOCK) / len(TONES)
_SAMPLES = BLOCKS[:, None] + np.arange(BLOCK)


class Demodulator:
    def __init__(self, frame: Frame, full_scale: float) -> None:
        self.frame, self.full_scale = frame, full_scale
        self.window = LENGTH + 2 * frame.margin
        self.offsets = np.asarray(frame.start(np.arange(frame.slices))) - frame.margin
        """Where in a slot each slice's window begins."""
        lag = np.arange(self.window)[:, None] - np.arange(self.window - BLOCK + 1)
        self._matched = np.where((lag >= 0) & (lag < BLOCK), PILOT.conj()[lag % BLOCK], 0).astype(np.complex64)
        self._noise: Array | None = None

    def measure(self, windows: Array) -> tuple[Array, Array, Array]:
        """y, |h| and σv² from windows shaped (slots, slices, samples). y is NaN where there is no burst."""
        rows = np.nan_to_num(windows.reshape(-1, self.window), posinf=0, neginf=0)
        tones = np.fft.fft(self._blocks(rows))[..., TONES] / _SPECTRA
        pilots, report = tones[:, IS_PILOT], tones[:, ~IS_PILOT][:, 0]
        # Pilot and report share their tones, so whatever else the channel does, it does to both.
        by_delay = pilots.mean(1) @ _DELAYS
        delay = np.abs(by_delay).argmax(1)
        channel = by_delay[np.arange(len(rows)), delay]
        level = ratio(((report * _DELAYS.T[delay]).sum(1) * channel.conj()).real, np.abs(channel))
        scatter = pilots.var(1, ddof=1).mean(1) / len(TONES)
        noise = self._smoothed(scatter.reshape(windows.shape[:2])).ravel()
        present = np.abs(channel) ** 2 > _PRESENT * np.maximum(noise, scatter) / IS_PILOT.sum()
        y = np.where(present, level * self.full_scale, np.nan)
        variance = noise / 2 * (PILOT_LEVEL * self.full_scale) ** 2
        y, channel_gain, variance = (each.reshape(windows.shape[:2]) for each in (y, np.abs(channel), variance))
        return y, channel_gain, variance

    def _blocks(self, rows: Array) -> Array:
        """Each burst's five blocks, found to the nearest sample and freed of their frequency offset."""
        matched, lags, each = rows @ self._matched, 2 * self.frame.margin + 1, np.arange(len(rows))[:, None]
        a, b, c, d = (matched[:, start : start + lags] for start in BLOCKS[IS_PILOT])
        lag = (np.abs(a + b) ** 2 + np.abs(c + d) ** 2).argmax(1)[:, None]
        a, b, c, d = matched[each, lag + BLOCKS[IS_PILOT]].T
        # Neighbouring blocks give the frequency without ambiguity, and the two ends make it precise.
        turn, span = np.angle(b * a.conj() + d * c.conj()) / BLOCK, BLOCKS[3] - BLOCKS[0]
        turn += np.angle((c * a.conj() + d * b.conj()) * np.exp(-1j * turn * span)) / span
        return rows[each[..., None], lag[..., None] + _SAMPLES] * np.exp(-1j * turn[:, None, None] * _SAMPLES)

    def _smoothed(self, scatter: Array) -> Array:
        """One burst gives its noise only to a fifth, so it is averaged, unless that burst was plainly hit."""
        from scipy.signal import lfilter  # slow to import

        start = scatter[:1] if self._noise is None else self._noise
        mean = lfilter([_SMOOTHING], [1, _SMOOTHING - 1], scatter, axis=0, zi=(1 - _SMOOTHING) * start)[0]
        self._noise = mean[-1:]
        return np.where(scatter > 2.5 * mean, scatter, mean)
