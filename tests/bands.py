"""Made bands and surveys whose truth is known. Nothing here uses cssense."""

import datetime

import numpy as np
from scipy import fft

from helpers import noise

RATE, WIDTH, SLOT = 400e3, 12.5e3, 2048


def narrow(slots, frequency, snr_db, seed, on=True, rate=RATE):
    """Noise-like and 8 kHz wide. The SNR is that in a channel, beside noise of unit power over the band."""
    count = round(slots * SLOT * rate / RATE)
    spectrum = fft.fft(noise(count, seed)) * (np.abs(fft.fftfreq(count, 1 / rate) - frequency) < 4e3)
    signal = fft.ifft(spectrum)
    signal *= np.sqrt(10 ** (snr_db / 10) * WIDTH / rate / np.mean(np.abs(signal) ** 2))
    return (signal * np.repeat(np.broadcast_to(on, slots), count // slots)).astype(np.complex64)


def column(result, frequency):
    (place,) = np.flatnonzero(np.isclose(result.channels.frequency, frequency, 0, 1))
    return result.occupied[:, place]


def survey_power(sweeps, seed, averages=200, hops=6, bins=32):
    """power[sweep, bin] of noise, whose floor tilts over the range and sags by 2 dB at each hop's edges."""
    sag_db = -2 * np.tile(np.linspace(-1, 1, bins) ** 4, hops) + np.linspace(-40, -38, hops * bins)
    return 10 ** (sag_db / 10) * np.random.default_rng(seed).gamma(averages, 1 / averages, (sweeps, hops * bins))


def survey_lines(power, first_second=0, period=1, low=88_000_000, step=50_000, bins=32, averages=200):
    """As rtl_power writes them: a string per sweep."""
    for number, sweep in enumerate(10 * np.log10(power)):
        time = datetime.datetime(2024, 5, 1) + datetime.timedelta(seconds=first_second + number * period)
        yield "".join(
            f"{time:%Y-%m-%d, %H:%M:%S}, {low + hop * bins * step}, {low + (hop + 1) * bins * step}, {step:.2f}, "
            f"{averages}, {', '.join(f'{value:.2f}' for value in (*row, row[-1]))}\n"
            for hop, row in enumerate(sweep.reshape(-1, bins))
        )
