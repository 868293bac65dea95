"""Smoothing: what it finds of weak bursts, what it costs, and how often the occupancy's interval covers the truth."""

import time

import numpy as np

import cssense
from cssense.arrays import Array
from cssense.fusion.smoothing import Smoother
from cssense.io.simulation.conditions import occupancy

MODES, RATE = ("none", "causal", "full"), 2.4e6


def noise(count: int, random: np.random.Generator) -> Array:
    return random.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def weak_bursts(snr_db: float, slots: int, samples: int, seed: int) -> tuple[Array, Array]:
    """White QPSK, on for 30% of the time in bursts of 50 slots on average."""
    random = np.random.default_rng(seed)
    on, symbols = (
        occupancy(slots, 0.3, 50, random) > 0,
        np.complex64([1, 1j, -1, -1j]) * np.float32(10 ** (snr_db / 20)),
    )
    return noise(slots * samples, random) + random.choice(symbols, slots * samples) * np.repeat(on, samples), on


def detection() -> None:
    print("uncalibrated, κ = 1000, 1% target: found, false alarms, intervals per burst by", ", ".join(MODES))
    for snr_db in -15, -12, -10:
        rows = []
        for iq, on in (weak_bursts(snr_db, 20_000, 1000, seed) for seed in range(5)):
            results, bursts = [cssense.sense(iq, rate=1e6, smoothing=mode) for mode in MODES], np.diff(on * 1) > 0
            rows.append([[r.occupied[on].mean(), r.occupied[~on].mean(), len(r.busy) / bursts.sum()] for r in results])
        print(f"{snr_db} dB", *("| {:6.1%} {:5.2%} {:5.2f}".format(*each) for each in np.mean(rows, 0)))


def coverage(runs: int = 100) -> None:
    for snr_db, mode in (0, "none"), (-5, "none"), (-7, "none"), (-7, "causal"), (-7, "full"):
        recordings = (weak_bursts(snr_db, 10_000, 100, seed)[0] for seed in range(runs))
        found = [cssense.sense(iq, rate=1e6, samples=100, smoothing=mode).summary for iq in recordings]
        covered = np.mean([each["corrected_low"] <= 0.3 <= each["corrected_high"] for each in found])
        raw, corrected = (np.mean([each[key] for each in found]) for key in ("occupancy", "corrected_occupancy"))
        print(f"κ = 100, {snr_db} dB, {mode}: {raw:.1%} corrected to {corrected:.1%} of 30%; {covered:.0%} covered")


def cost(iq: Array, what: str, **options: float) -> None:
    began = time.perf_counter()
    result = cssense.sense(iq, rate=RATE, **options)  # type: ignore[arg-type]
    seconds = [time.perf_counter() - began]
    for mode in MODES[1:]:
        smoother, began = Smoother(mode), time.perf_counter()
        for batch in result._batches:
            smoother.add(batch)
        smoother.flush()
        seconds.append(time.perf_counter() - began)
    print("{}: sensing takes {:.2f} s, causal smoothing {:.2f} s more, and full {:.2f} s".format(what, *seconds))


def band(slots: int, busy: int) -> Array:
    """Tones at -5 dB in that many of 192 channels, each with its own bursts."""
    random = np.random.default_rng(1)
    spectra = noise(slots * 16384, random).reshape(slots, -1)
    for channel in np.linspace(-94, 94, busy).round():
        spectra[:, round(channel * 16384 / 192)] += 5.2 * occupancy(slots, 0.3, 50, random)
    from scipy import fft

    return fft.ifft(spectra, norm="ortho", overwrite_x=True).ravel()


if __name__ == "__main__":
    cost(weak_bursts(-7, 10**6, 100, 1)[0], "a million slots of one channel", samples=100)
    for count in 20, 189:
        cost(band(8000, count), f"8000 slots of 191 channels, {count} with weak bursts", channel_width=12.5e3)
    detection()
    coverage()
