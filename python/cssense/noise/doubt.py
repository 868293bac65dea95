"""What the evidence cannot settle about a floor, in words for the user."""

from dataclasses import dataclass

from cssense.fields import Checked, choice, flag, key, number

_DB_PER_NEPER = 4.343
lasting_rise_check, rise_hold_check = choice("signal", "noise"), number(1e-3, 1e6)


def clock_text(time: float) -> str:
    """A replay's times count from 0, and a live run's from 1970."""
    hours, seconds = divmod(int(time) % 86400, 3600)
    return f"{hours:02}:{seconds // 60:02}:{seconds % 60:02} UTC" if time > 1e9 else f"{time:.4g} s"


@dataclass(frozen=True)
class FloorPolicy(Checked):
    """Whether the floor is followed, and what a rise that stays for `rise_hold` seconds and looks like noise is."""

    follow_floor: bool = key(flag, True)
    lasting_rise: str = key(lasting_rise_check, "signal")
    rise_hold: float = key(rise_hold_check, 10.0)


@dataclass(frozen=True)
class Doubt:
    """From `start` to `stop`, in seconds of the node's stream. `size` is in nepers.

    `rise` tells that other nodes could settle it.
    """

    start: float
    stop: float
    sentence: str
    rise: bool = False
    size: float = 0.0

    @classmethod
    def lasting_rise(cls, start: float, stop: float, nepers: float, when: str) -> "Doubt":
        """`when` is such as "from 3.5 s on"."""
        sentence = (
            f"its noise is doubtful: {when} its level stays {nepers * _DB_PER_NEPER:.1f} dB above its floor and looks "
            "like noise. That is a change of the receiver's gain, or a signal wider than the receiver, and counts as "
            'a signal. If it is the gain, give --lasting-rise noise (in a scenario, lasting_rise = "noise")'
        )
        return cls(start, stop, sentence, True, nepers)

    @classmethod
    def below_given(cls, start: float, stop: float, nepers: float, when: str) -> "Doubt":
        sentence = (
            f"its noise is doubtful: {when} its level lies {nepers * _DB_PER_NEPER:.1f} dB below the noise that was "
            "given. Either that held a signal, or the gain has fallen since; the lower level counts as the floor. "
            "Calibrate again, or name another stretch with --noise"
        )
        return cls(start, stop, sentence, size=-nepers)

    @classmethod
    def held(cls, start: float, stop: float, nepers: float, when: str) -> "Doubt":
        sentence = (
            f"its noise is doubtful: {when} its quietest level lies {nepers * _DB_PER_NEPER:+.1f} dB from the noise "
            "that was given, which is held all the same. Either that is wrong, or "
            + ("a noise-like signal never stops" if nepers > 0 else "the gain has fallen")
            + ". To have the floor found and followed, remove the scenario's noise_power, or its follow_floor = false"
        )
        return cls(start, stop, sentence, nepers > 0, nepers)

    @classmethod
    def not_noise(cls, start: float, stop: float, finding: str, nepers: float, may_hold_peaks: bool = False) -> "Doubt":
        """`nepers` is how far beneath the quietest level the floor was put."""
        taken = f"the floor is put {nepers * _DB_PER_NEPER:.1f} dB beneath it" if nepers else "it counts as the floor"
        causes = "a signal that never stops, or an odd receiver's noise"
        cure = "Calibrate the receiver without the signal, and give that as --noise"
        if may_hold_peaks:
            causes = "peak hold (rtl_power -P), or a signal that never stops"
            cure = "Survey without -P; if it is a signal, give a survey without it as --noise"
        sentence = (
            f"its noise is doubtful: for all {stop - start:.4g} s that were looked at, no idle stretch can be told "
            f"apart: {finding}. That is {causes}, and {taken}. {cure}"
        )
        return cls(start, stop, sentence)
