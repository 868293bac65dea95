"""What the evidence cannot settle about a floor, in words for the user: what was seen, what was assumed, the cure."""

from dataclasses import dataclass

UNIX_TIMES = 1e9
"""A replay's times count from 0, and a live run's from 1970: they lie above this."""

_IF_THE_GAIN = "If it is the gain, say that a lasting rise is the new floor (--lasting-rise noise)"
_CALIBRATE = "Calibrate the receiver without the signal, and give that as its noise (--noise)"
_SENTENCES = {
    "rise": "{when} its level stays {db:.1f} dB above its floor and looks like noise. That is a change of the "
    f"receiver's gain, or a signal wider than the receiver, and counts as a signal. {_IF_THE_GAIN}",
    "excess": "from the start its level stays {db:.2g} dB above the noise that was given, and that counts as a signal. "
    f"A changed gain would look the same. {_IF_THE_GAIN}",
    "below": "{when} its level lies {db:.1f} dB below the noise that was given. Either that held a signal, or the gain "
    "has fallen since; the lower level counts as the floor. Calibrate again, or give other noise (--noise)",
    "sunk": "{count} of its channels lie up to {db:.0f} dB below the noise that was given. So that held a signal "
    "there, and they miss whatever is no stronger. Give other noise (--noise), or none",
    "held": "{when} its quietest level lies {db:+.1f} dB from its floor, which is held all the same. "
    "Either that is wrong, or {other}. To have the floor found and followed, clear the noise power, and let it "
    "follow the floor (no --fixed-floor)",
    "endless": "no idle stretch can be told apart: {finding}. That is a signal that never stops, or an odd receiver's "
    f"noise, and {{taken}}. {_CALIBRATE}",
    "centred": "no idle stretch can be told apart: the channels around its centre stand above all the others. That is "
    f"a signal that never stops, or an odd receiver's noise, and the others give the floor. {_CALIBRATE}",
    "filtered": "the channels around its centre hold noise that stands far above all the others. That is taken for the "
    f"passband of a filter, and would hide a noise-like signal that fills it and never stops. {_CALIBRATE}",
    "lopsided": "from {low:+.0f} to {high:+.0f} kHz it lies up to {db:.0f} dB higher than on the other side of its "
    "centre, all the time and with no clear edge. That is a weak signal that never stops, or a lopsided passband, "
    f"and counts as a signal. {_CALIBRATE}",
    "coarse": "it is smaller than the converter's step, so that most samples are equal. The last bit then makes the "
    "level jump in all channels, and that counts as a signal. Record again with more gain, or judge the whole band",
    "restless": "its idle power scatters {ratio:.1f} times as much as white noise, and {share:.0%} of the slots lie "
    "less than {db:.0f} dB above it. Those that stand out count as weak signals, such as a transmitter's leaking "
    "oscillator, but may be the receiver's own interference. To see where they lie, use channels (--channel-width)",
    "uneven": "its samples are white noise, but their power varies more than that of white noise. That counts as short "
    "bursts too weak to be told apart, with a floor about {db:.2g} dB beneath their mean. An unsteady gain would look "
    f"the same. {_CALIBRATE}",
    "lifted": "in {share:.0%} of the slots all its channels lie {db:.1f} dB above their floors. That counts as a "
    "signal wider than the receiver, but the other slots may be dips of its gain. If they are, turn its automatic "
    "gain off",
    "agc": "its whole band's noise lies {db:.1f} dB lower while a strong signal beside its channel is on, as under "
    "an automatic gain. The lower level counts as the floor, so the channel reads busy while that signal is off. Turn "
    "the automatic gain off, or use channels (--channel-width), which follow it",
    "peaks": "no idle stretch can be told apart: {finding}. That is peak hold (rtl_power -P), or a signal that never "
    "stops, and it counts as the floor. Survey without -P; if it is a signal, give a survey without it (--noise)",
    "tones": "steady tones at {places} hold {share:.0%} of its power, and {taken}. They are carriers, or the "
    "receiver's own spurs. To judge the rest of the band apart from them, use channels (--channel-width)",
}


def clock_text(time: float) -> str:
    hours, seconds = divmod(int(time) % 86400, 3600)
    return f"{hours:02}:{seconds // 60:02}:{seconds % 60:02} UTC" if time > UNIX_TIMES else f"{time:.4g} s"


@dataclass(frozen=True)
class Diagnostic:
    """From `start` to `stop`, in seconds of the node's stream. A "rise" is the `kind` that other nodes can settle."""

    kind: str
    start: float
    stop: float
    sentence: str

    @classmethod
    def of(cls, kind: str, start: float, stop: float, **facts: object) -> "Diagnostic":
        return cls(kind, start, stop, "its noise is doubtful: " + _SENTENCES[kind].format(**facts))
