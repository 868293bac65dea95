"""What the user has said of the floor, where the data cannot settle it."""

from dataclasses import dataclass

from cssense.fields import Checked, choice, flag, key, number

lasting_rise_check, rise_hold_check = choice("signal", "noise"), number(1e-3, 1e6)


@dataclass(frozen=True)
class FloorPolicy(Checked):
    """Whether the floor is followed, and what a rise that stays for `rise_hold` seconds and looks like noise is."""

    follow_floor: bool = key(flag, True)
    lasting_rise: str = key(lasting_rise_check, "signal")
    rise_hold: float = key(rise_hold_check, 10.0)
