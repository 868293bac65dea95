"""The WAV files of --record."""

import wave

import numpy as np
import pytest
from scipy import signal

from cssense.dsp.demodulation import audio_of
from helpers import RECORDINGS, cssense, needs_recordings, noise

RATE = 250_000
TIME = np.arange(3 * RATE) / RATE
ON = abs(TIME - 1.5) < 1


def sounds_of(path, folder, *options):
    cssense("scan", path, "--record", "--no-plot", "--out", folder / "out", *options)
    found = {}
    for each in folder.glob("out/signals/*.wav"):
        with wave.open(str(each)) as file:
            assert file.getparams()[:3] == (1, 2, 16_000) and each.with_suffix(".sigmf-data").exists()
            found[round(float(each.name.split("_")[1][:-1]), 3)] = np.frombuffer(file.readframes(10**8), "<i2") / 32768
    return found


def scanned(iq, folder, *options):
    (iq + noise(len(TIME), 1)).astype("c8").tofile(path := folder / "a_146M_250k.cf32")
    return sounds_of(path, folder, *options)


def check_tone(sound, pitch, start=0.3, stop=1.9):
    """It is pure, at that pitch, and at the same level throughout."""
    steady = sound[round(start * 16_000) : round(stop * 16_000)]
    hertz, power = signal.periodogram(steady, 16_000, "hann")
    assert (
        hertz[power.argmax()] == pytest.approx(pitch, abs=1)
        and power[abs(hertz - pitch) < 20].sum() > 0.98 * power.sum()
    )
    assert steady[: len(steady) // 1600 * 1600].reshape(-1, 1600).std(1) == pytest.approx(0.2, rel=0.15)


def test_fm_and_am_are_told_apart_and_come_out_as_loud_whatever_their_strength(tmp_path):
    def at(offset, phase=0):
        return ON * np.exp(1j * (2 * np.pi * offset * TIME + phase))

    iq = 3 * at(50e3, 2.5 * np.sin(2 * np.pi * 1000 * TIME)) + 30 * at(90e3, 0.8 * np.sin(2 * np.pi * 700 * TIME))
    iq += 8 * at(-70e3) * (1 + 0.6 * np.sin(2 * np.pi * 1300 * TIME)) * np.roll(ON, 9000)
    wide = np.fft.ifft(np.fft.fft(noise(len(TIME), 2)) * (abs(np.fft.fftfreq(len(TIME), 1 / RATE) + 10e3) < 20e3))
    sounds = scanned(iq + 3 * wide * (TIME > 2.7), tmp_path)
    assert sorted(sounds) == [145.93, 146.05, 146.09]  # the wide one has none
    for megahertz, pitch in (146.05, 1000), (146.09, 700), (145.93, 1300):
        check_tone(sounds[megahertz], pitch)
    assert len(sounds[146.05]) / 16_000 == pytest.approx(2.12, abs=0.02) and not sounds[146.05][:400].any()


@pytest.mark.parametrize(("mode", "dial", "pitch"), [("usb", 50e3, 1500), ("usb", 43e3, 700), ("lsb", -75e3, 2200)])
def test_a_sideband_has_its_pitch_from_a_round_frequency(mode, dial, pitch, tmp_path):
    iq = 3 * ON * np.exp(2j * np.pi * (dial + (pitch if mode == "usb" else -pitch)) * TIME)
    (sound,) = scanned(iq, tmp_path, "--demodulate", mode.upper()).values()
    check_tone(sound, pitch)


def test_or_from_its_name(tmp_path):
    (names := tmp_path / "names.csv").write_text("Name,Frequency\nnet,146.04372\n")
    (sound,) = scanned(
        3 * ON * np.exp(2j * np.pi * 44_720 * TIME), tmp_path, "--demodulate", "usb", "--names", names
    ).values()
    check_tone(sound, 1000)


@pytest.mark.parametrize(("mode", "rate"), [("fm", 60e3), ("usb", 51_200), ("am", 50_000.0001)])
def test_a_long_call_that_fades_has_no_seams(mode, rate):
    time = np.arange(round(25 * rate)) / rate
    tone = 2 * np.pi * 1100 * time
    iq = {"fm": np.exp(2j * np.sin(tone)), "usb": np.exp(1j * tone), "am": 1 + 0.5 * np.sin(tone)}[mode]
    sound = audio_of((iq * 10 ** (-time / 50)).astype("c8"), rate, 1e6, 8e3, mode, []) / 32768
    check_tone(sound, 1100, 1, 24)


@needs_recordings
def test_a_real_call_sounds_as_it_should(tmp_path):
    """A plain discriminator on the original, with de-emphasis, is the reference."""
    path = RECORDINGS / "air" / "nfm_call.cu8"
    sound = max(sounds_of(path, tmp_path, "--rate", "280k", "--frequency", "446M").values(), key=len)
    iq = (np.fromfile(path, "u1") - 127.5).view(complex)
    iq = signal.resample_poly(iq * np.exp(-2j * np.pi * 30.5e3 / 280e3 * np.arange(len(iq))), 2, 35)
    plain = signal.sosfiltfilt(
        signal.butter(8, [250, 3400], "band", fs=16_000, output="sos"), np.angle(iq[1:] / iq[:-1])
    )
    emphasis = np.hypot(1, np.fft.rfftfreq(len(plain), 1 / 16_000) / 1000)
    speech = np.fft.irfft(np.fft.rfft(plain) / emphasis)[round(1.6 * 16_000) : 4 * 16_000]
    place = signal.correlate(sound, speech, "valid").argmax()
    frames = zip(*(each.reshape(-1, 1600) for each in (sound[place : place + len(speech)], speech)), strict=True)
    assert np.median([np.corrcoef(*pair)[0, 1] for pair in frames]) > 0.97  # each under one gain
    assert len(sound) / 16_000 == pytest.approx(3.72, abs=0.05) and 0.3 < np.abs(sound).max() <= 1
