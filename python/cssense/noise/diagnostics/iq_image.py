"""Notices the IQ image that an imbalance of I and Q makes of a strong signal, across the tuned centre."""

import numpy as np

from cssense.arrays import nanmedian, to_db
from cssense.noise.model import FEWEST_ROWS, Noise, Window

FAR_STRONGER = 10**1.5
"""Even a poor receiver keeps its images and products 15 dB down."""

_SHOWS = 3.0  # σ of a slot, from which an image reads busy
_APART = 4.0  # times what the image's channel holds without the signal, or the channels around it with it
_AROUND = np.array([-3, -2, 2, 3])  # channels; an image may lie between two


def iq_image_note(window: Window, noise: Noise) -> str | None:
    """Of the strongest signal that comes and goes, if its image is strong enough to read busy."""
    channelizer, place = window.meter.channelizer, window.layout.place
    if channelizer is None or channelizer.is_fine:  # a scan lists images as suspects
        return None
    excess = np.nan_to_num(window.power / noise.floor / noise.gain_at(window.times) - 1)
    loudest = excess.max(0)
    source = int(np.where(noise.steady, 0, loudest).argmax())
    image = int(np.abs(place + place[source]).argmin())
    is_on, is_off = excess[:, source] > loudest[source] / _APART, excess[:, source] < 1
    if min(is_on.sum(), is_off.sum()) < FEWEST_ROWS:
        return None
    on, off = nanmedian(excess[is_on], 0), np.median(excess[is_off, image])
    around = np.median(on[(image + _AROUND).clip(0, len(on) - 1)])
    least = max(_SHOWS * noise.sigma(window.samples), _APART * off, _APART * around)
    if not least < on[image] < on[source] / FAR_STRONGER:
        return None
    return (
        f"a strong signal {place[source] * channelizer.rate / 2e3:+.1f} kHz from its centre has a mirror image on the "
        f"other side, {to_db(on[source] / on[image]):.0f} dB weaker. That is the receiver's own, but its channel reads "
        "busy. Tune elsewhere to move it; cssense scan marks such images"
    )
