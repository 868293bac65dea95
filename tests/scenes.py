"""Bands with known transmissions, heard through receivers with the defects of cheap radios.

`make` writes a cu8 file per receiver, named with its tuning and rate. `score` compares signals with the truth.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import fft, signal

RATE, CENTRE = 1_024_000, 434_000_000
MODULATIONS = "fm", "gfsk", "qpsk", "ofdm", "chirp"


@dataclass
class Transmission:
    """`snr_db` is within its bandwidth: one for all receivers, or one for each. `offset` counts from CENTRE."""

    modulation: str
    offset: float
    bandwidth: float
    start: float
    end: float
    snr_db: float | tuple[float, ...]


@dataclass
class Receiver:
    """Levels are in steps of an 8-bit converter. Spurs are (offset from its tuning, dB over the noise in 4 kHz)."""

    offset: float = 0
    noise: float = 3
    mirror_db: float = -100
    compression: float = 0  # the cubic term's share at full scale
    spurs: list[tuple[float, float]] = field(default_factory=list)
    drift_db: float = 0.5


def _smoothed(values, length):
    window = signal.windows.hann(max(int(length), 1) + 2)[1:-1]
    return signal.fftconvolve(values, window / window.sum(), "same")


def _held(symbols, length, count):
    return symbols[(np.arange(count) / length).astype(int)]


def waveform(random, modulation, bandwidth, count):
    """Unit power around 0 Hz, with about 99% of it within the bandwidth."""
    width, n = bandwidth / RATE, np.arange(count)
    if modulation == "carrier":
        return np.ones(count, complex)
    if modulation == "ook":
        return _smoothed(_held(random.integers(2, size=count), 4 / width, count), 1 / width) * 2**0.5 + 0j
    if modulation == "fm":
        voice = _smoothed(random.standard_normal(count), 10 / width)
        return np.exp(2j * np.pi * np.cumsum(voice / voice.std()) * width / 5.6)
    if modulation == "gfsk":
        bits = _smoothed(_held(random.choice([-1.0, 1.0], count), 1.6 / width, count), 1.6 / width)
        return np.exp(2j * np.pi * np.cumsum(bits) * width / 3.2 * 0.9)
    if modulation == "chirp":
        shift = _held(random.random(count), 128 / width, count)
        return np.exp(2j * np.pi * np.cumsum((n * width / 128 + shift) % 1 - 0.5) * width)
    size = fft.next_fast_len(count)
    edge = np.abs(fft.fftfreq(size)) / (width / 2)
    if modulation == "qpsk":
        source = np.zeros(size, complex)
        places = np.arange(0, size - 1, 1.16 / width).astype(int)
        source[places] = 1j ** random.integers(4, size=places.size)
        mask = np.cos(np.pi / 2 * np.clip((edge * 1.16 - 0.65) / 0.7, 0, 1))
    else:
        source, mask = random.standard_normal(2 * size).view(complex), edge <= 1
    x = fft.ifft(fft.fft(source) * mask)[:count]
    return x / x.std()


def hear(random, transmissions, receivers, seconds):
    """Each receiver's cu8 bytes."""
    count = int(seconds * RATE)
    heard = [random.standard_normal(2 * count, dtype="f4").view("c8") * np.float32(0.5**0.5) for _ in receivers]
    for each in transmissions:
        n = np.arange(int(each.start * RATE), int(each.end * RATE))
        x = waveform(random, each.modulation, each.bandwidth, n.size) * signal.windows.tukey(
            n.size, min(600 / n.size, 1)
        )
        for total, receiver, snr in zip(heard, receivers, np.broadcast_to(each.snr_db, len(receivers)), strict=True):
            if abs(each.offset - receiver.offset) + each.bandwidth / 2 < RATE / 2:
                turn = np.exp(2j * np.pi * ((each.offset - receiver.offset) / RATE * n + random.random()))
                total[n[0] : n[-1] + 1] += (10 ** (snr / 10) * each.bandwidth / RATE) ** 0.5 * x * turn
    n = np.arange(count)
    for x, receiver in zip(heard, receivers, strict=True):
        for offset, snr in receiver.spurs:
            x += (10 ** (snr / 10) * 4000 / RATE) ** 0.5 * np.exp(2j * np.pi * offset / RATE * n)
        x = x * (receiver.noise * 10 ** (receiver.drift_db / 20 * n / count)).astype("f4")
        x -= receiver.compression * x * np.abs(x / 128) ** 2
        x = fft.ifft(fft.fft(x) / np.sqrt(1 + (fft.fftfreq(count) / 0.47) ** 16).astype("f4"))
        x = (x + 10 ** (receiver.mirror_db / 20) * np.exp(2j * np.pi * random.random()) * x.conj() + (1.5 - 1j)).astype(
            "c8"
        )
        yield np.clip(np.round(x.view("f4") + 127.5), 0, 255).astype("u1").tobytes()


def _scattered(random, count, seconds, draw):
    """Transmissions from `draw`, at random places where they touch neither each other nor the tuned centre."""
    placed = []
    while len(placed) < count:
        modulation, bandwidth, length, snr = draw()
        offset, start = random.uniform(-1, 1) * (420e3 - bandwidth / 2), random.uniform(0.05, seconds - length - 0.05)
        if bandwidth < 40e3 and abs(offset) < bandwidth / 2 + 10e3:
            continue
        if all(
            abs(offset - o.offset) > 0.75 * (bandwidth + o.bandwidth) + 15e3
            or start > o.end + 0.1
            or start + length < o.start - 0.1
            for o in placed
        ):
            placed.append(Transmission(modulation, offset, bandwidth, start, start + length, snr))
    return placed


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


# Each scene gives its transmissions, its receivers and its length in seconds.


def mixed(random, count=40):
    """Five modulations, 8 to 250 kHz wide, 30 ms to 1 s long, 5 to 25 dB up."""

    def draw():
        return (
            random.choice(MODULATIONS),
            _between(random, 8e3, 250e3),
            _between(random, 0.03, 1),
            random.uniform(5, 25),
        )

    return _scattered(random, count, 8, draw), [Receiver()], 8


def faint(random, deflection=16):
    """Below the noise, down to -13 dB: SNR × √(bandwidth × length) is `deflection` for each."""

    def draw():
        bandwidth, length = _between(random, 12e3, 150e3), _between(random, 0.1, 0.7)
        return (
            random.choice(["ofdm", "qpsk"]),
            bandwidth,
            length,
            10 * np.log10(deflection / (bandwidth * length) ** 0.5),
        )

    return _scattered(random, 20, 8, draw), [Receiver()], 8


def shared_out(random, deflection=5.5):
    """As faint, but too weak for any one of four receivers, which are tuned a little apart."""
    transmissions, _, seconds = faint(random, deflection)
    return (
        transmissions,
        [Receiver(offset, noise) for offset, noise in ((0, 3), (9e3, 5), (-14e3, 4), (21e3, 6))],
        seconds,
    )


def neighbours(random, spacing=25e3):
    """Voice channels side by side, whose calls overlap in time and differ by up to 20 dB."""
    calls = [
        Transmission(
            "fm",
            100e3 + spacing * k,
            spacing / 2,
            start := turn * 2 + random.uniform(0.1, 0.8),
            start + random.uniform(0.5, 1),
            random.uniform(10, 30),
        )
        for k in range(6)
        for turn in range(3)
    ]
    return calls, [Receiver()], 6


def hopper(random, dwell=0.02):
    """One transmitter that hops over 20 channels without a pause. Each hop is a signal."""
    channels = np.cumsum(random.integers(3, 18, 150)) % 20
    hops = [
        Transmission("gfsk", -380e3 + 40e3 * k, 20e3, 0.5 + dwell * i, 0.5 + dwell * (i + 1), 15)
        for i, k in enumerate(channels)
    ]
    return hops, [Receiver()], 1 + dwell * 150


def remotes(random):
    """On-off keying with gaps of some milliseconds. Each press is one signal."""

    def draw():
        return "ook", _between(random, 4e3, 10e3), _between(random, 0.2, 0.6), random.uniform(15, 40)

    return _scattered(random, 12, 6, draw), [Receiver()], 6


def mirrors(random, mirror_db=-28):
    """I and Q are out of balance, so each strong signal has an image across the centre. Weak real ones are near."""
    strong = [
        Transmission(
            random.choice(MODULATIONS),
            random.choice([-1, 1]) * random.uniform(60e3, 380e3),
            15e3,
            0.2 + 0.7 * k,
            0.2 + 0.7 * k + 0.3,
            42,
        )
        for k in range(8)
    ]
    weak = [Transmission("fm", -each.offset, 15e3, each.end + 0.1, each.end + 0.3, 14) for each in strong]
    return strong + weak, [Receiver(mirror_db=mirror_db)], 6


def overload(random, snr_db=47):
    """Two strong signals overlap in time and drive the receiver into compression, which makes false ones."""
    pairs = [
        Transmission(
            "fm", offset + random.uniform(-10e3, 10e3), 12e3, 0.3 + 1.2 * k + late, 0.9 + 1.2 * k + late, snr_db
        )
        for k in range(4)
        for offset, late in ((90e3, 0), (190e3, 0.25))
    ]
    return pairs, [Receiver(compression=0.1, mirror_db=-45)], 5.2


def spurs(random, count=6):
    """Each of three receivers has steady tones of its own. One real carrier reaches all, and bursts only the second."""
    places = random.permutation(np.r_[-390e3:-20e3:30e3, 30e3:400e3:30e3]) + random.uniform(-5e3, 5e3)
    receivers = [
        Receiver(spurs=[(place, random.uniform(6, 25)) for place in places[k * count : (k + 1) * count]])
        for k in range(3)
    ]
    hidden = [Transmission("gfsk", places[-2], 12e3, 0.5 + k, 0.9 + k, (-40, 12, -40)) for k in range(3)]
    return [Transmission("carrier", places[-1], 4e3, 0, 4, (14, 10, 12)), *hidden], receivers, 4


def empty(random, drift_db=2):
    """Noise alone, with a drifting gain."""
    return [], [Receiver(drift_db=drift_db)], 12


SCENES = mixed, faint, shared_out, neighbours, hopper, remotes, mirrors, overload, spurs, empty


def make(scene, folder, seed=1, **changes):
    """The files, and the truth."""
    random = np.random.default_rng(seed)
    transmissions, receivers, seconds = scene(random, **changes)
    paths = [
        Path(folder) / f"{scene.__name__}-{'abcd'[k]}_{(CENTRE + each.offset) / 1e6:g}M_{RATE // 1000}k.cu8"
        for k, each in enumerate(receivers)
    ]
    for path, data in zip(paths, hear(random, transmissions, receivers, seconds), strict=True):
        path.write_bytes(data)
    return paths, transmissions


def score(rows, truth):
    """How many transmissions were found, how many rows are left over, and the found ones' widths over the true.

    `rows` are those of signals.csv. One with a `suspect` claims nothing. A row finds a transmission if their times
    share 70% of their union, and its centre is off by at most a quarter of the bandwidth or 4 kHz.
    """
    left = [
        [float(row[key]) for key in ("start_time", "end_time", "frequency", "bandwidth")]
        for row in rows
        if not row["suspect"]
    ]
    widths = []
    for each in truth:
        for row in left:
            start, end, frequency, bandwidth = row
            share = (min(end, each.end) - max(start, each.start)) / (max(end, each.end) - min(start, each.start))
            if share >= 0.7 and abs(frequency - CENTRE - each.offset) <= max(each.bandwidth / 4, 4e3):
                left.remove(row)
                widths.append(bandwidth / each.bandwidth)
                break
    return len(widths), len(left), widths
