"""From the samples of a voice call to its sound: FM, AM or one sideband, at a steady level."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy import ndimage, signal

from cssense.arrays import Array

MODES = "fm", "am", "usb", "lsb"
AUDIO_RATE = 16_000
WIDEST_VOICE_HZ = 26e3

_CHANNEL_RATE = 2 * AUDIO_RATE
_VOICE_HZ = 250.0, 3400.0  # below it lie the squelch tones
_NARROWEST_HZ = 8e3  # of the filter before the detector
_NARROWEST_FM_HZ = 11e3  # Carson's rule for narrow FM, whose loud syllables are wider than the call is on average
_DEEMPHASIS_HZ = 1000.0
_PIECE_SECONDS, _OVERLAP_SECONDS = 10, 0.05  # that are worked on at once, and in which the filters settle
_TAPS = 257
_FRAME = AUDIO_RATE // 50  # samples that share a gain
_HOLD_FRAMES, _SQUELCH_FRAMES = 75, 3
_LEVEL, _MOST_GAIN = 0.2, 10.0  # the RMS of speech, and times the gain of the loudest part, which a pause may get
_SQUELCH = 0.03  # of its usual power, below which the carrier is off
_RASTERS_HZ = 25e3, 12.5e3, 5e3, 1e3, 500.0, 100.0  # on which a sideband's carrier lies, the likeliest first


def audio_of(
    iq: Array, rate: float, centre: float, bandwidth: float, mode: str | None, dials: Sequence[float]
) -> Array:
    """16-bit samples at `AUDIO_RATE`. With no `mode`, FM and AM are told apart.

    `iq` is tuned to `centre`. A sideband has no carrier, so one of the `dials` or a round frequency is taken for it.
    """
    width = min(max(1.25 * bandwidth, _NARROWEST_HZ), 0.9 * _CHANNEL_RATE)
    first = next(_pieces(iq, rate, width))[0]
    mode = mode or _mode_of(first)
    width = max(width, _NARROWEST_FM_HZ) if mode == "fm" else width
    dial = _dial(first, centre, mode, dials) - centre if mode in ("usb", "lsb") else 0.0
    sounds, powers = [], []
    for number, (piece, own) in enumerate(_pieces(iq, rate, width)):
        times = number * _PIECE_SECONDS + (np.arange(len(piece)) - own.start) / _CHANNEL_RATE
        sounds.append(_detected(piece * np.exp(-2j * np.pi * dial * times), mode)[own][::2].astype(np.float32))
        powers.append((np.abs(piece[own][::2]) ** 2).astype(np.float32))
    sound = np.concatenate(sounds)
    gains = _gains(sound, np.concatenate(powers) if mode in ("fm", "am") else None)
    sound *= np.interp(np.arange(len(sound)), (np.arange(len(gains)) + 0.5) * _FRAME, gains)
    return np.rint(32767 * sound.clip(-1, 1)).astype("<i2")


def _pieces(iq: Array, rate: float, width: float) -> Iterator[tuple[Array, slice]]:
    """The channel at `_CHANNEL_RATE`, in pieces that overlap. Each comes with the part that is its own."""
    up, down = Fraction(_CHANNEL_RATE / rate).limit_denominator(2000).as_integer_ratio()
    step, overlap = (math.ceil(seconds * rate / down) * down for seconds in (_PIECE_SECONDS, _OVERLAP_SECONDS))
    taps = signal.firwin(_TAPS, width / 2, fs=_CHANNEL_RATE)
    for start in range(0, len(iq), step):
        before = min(overlap, start)
        piece = signal.resample_poly(iq[start - before : start + step + overlap], up, down)
        yield signal.fftconvolve(piece, taps, "same"), slice(before * up // down, (before + step) * up // down)


def _mode_of(channel: Array) -> str:
    """AM if its envelope has more of a voice than its phase has. Noise has as much of it in both."""
    power = ndimage.uniform_filter1d(np.abs(channel) ** 2, 2 * _FRAME)
    is_on = ndimage.minimum_filter1d(power, 4 * _FRAME) > np.quantile(power, 0.9) / 4
    turns = np.angle(channel * np.roll(channel, 1).conj())
    phase = np.cumsum(turns - (turns[is_on].mean() if is_on.any() else 0))
    swings = np.abs(channel) / np.sqrt(np.maximum(power, 1e-30)), phase
    highpass = signal.butter(4, _VOICE_HZ[0], "highpass", fs=_CHANNEL_RATE, output="sos")
    by_envelope, by_phase = (signal.sosfilt(highpass, each)[is_on] ** 2 for each in swings)
    return "am" if by_envelope.sum() > 1.5 * by_phase.sum() else "fm"


def _dial(channel: Array, centre: float, mode: str, dials: Sequence[float]) -> float:
    """The frequency of the missing carrier, among those that leave the sound within a voice's band."""
    side = 1 if mode == "usb" else -1
    offsets, density = signal.welch(channel, _CHANNEL_RATE, nperseg=min(2048, len(channel)), return_onesided=False)
    strong = side * (centre + offsets[density > max(density.max() / 100, 4 * np.median(density[abs(offsets) < 4e3]))])
    near, far = (strong.min(), strong.max()) if len(strong) else (side * centre - 1200, side * centre + 1200)
    highest, usual = near - 100, near - 300
    lowest = min(far - 3000, usual)
    choices = [side * each for each in dials] + [math.floor(highest / raster) * raster for raster in _RASTERS_HZ]
    return side * next((each for each in choices if lowest <= each <= highest), usual)


def _detected(channel: Array, mode: str) -> Array:
    low, high = _VOICE_HZ
    if mode in ("usb", "lsb"):
        turn = np.exp(1j * np.pi * (low + high) / _CHANNEL_RATE * (np.arange(_TAPS) - _TAPS // 2))
        taps = signal.firwin(_TAPS, (high - low) / 2, fs=_CHANNEL_RATE) * (turn if mode == "usb" else turn.conj())
        return signal.fftconvolve(channel, taps, "same").real
    sound = np.abs(channel) if mode == "am" else np.angle(channel * np.roll(channel, 1).conj())
    hertz = np.linspace(0, _CHANNEL_RATE / 2, 1025)
    response = ((hertz > low) & (hertz < high)) / np.hypot(1, hertz / _DEEMPHASIS_HZ * (mode == "fm"))
    taps = signal.firwin2(2 * _TAPS - 1, hertz, response, fs=_CHANNEL_RATE, window="blackman")
    return signal.fftconvolve(sound, taps - taps.mean(), "same")


def _gains(sound: Array, carrier: Array | None) -> Array:
    """For each frame: an automatic gain control that looks ahead, and with a `carrier`'s power a squelch."""
    starts = np.arange(0, len(sound), _FRAME)
    loudness, is_open = np.add.reduceat(sound**2, starts) / _FRAME, np.ones(len(starts))
    if carrier is not None:
        power = np.add.reduceat(carrier, starts)
        is_open = ndimage.minimum_filter1d(power, _SQUELCH_FRAMES) > _SQUELCH * np.quantile(power, 0.8)
    held = ndimage.maximum_filter1d(loudness * is_open, _HOLD_FRAMES)
    held = ndimage.uniform_filter1d(np.maximum(held, held.max() / _MOST_GAIN**2), _HOLD_FRAMES // 3)
    return _LEVEL / np.sqrt(held + 1e-30) * is_open
