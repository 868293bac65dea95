"""Distributed selection by contention rounds: the center sends the beacon and hears the claims."""

from cssense.messages import Beacon
from cssense.scenario import Tracking

_INCUMBENCY = 1.15  # keeps two nodes of nearly equal merit from taking turns


class Election:
    """The first claim wins. Claims within the guard time of it collide, and the greater merit then wins."""

    def __init__(self, tracking: Tracking) -> None:
        self._tracking = tracking
        self.leader: str | None = None
        self.rounds = self.collisions = 0
        self._merits: dict[str, float] = {}
        self._claims: list[str] = []
        self._closes = 0.0

    def open(self, merits: dict[str, float], now: float) -> list[tuple[str, Beacon]]:
        """Starts a round unless one is running, and returns the beacons."""
        if self._merits or not any(merits.values()):
            return []
        self._merits = {name: merit * (_INCUMBENCY if name == self.leader else 1) for name, merit in merits.items()}
        self.rounds += 1
        self._claims = []
        self._closes = now + 1 + 10 * self._tracking.backoff
        constant = self._tracking.backoff * max(self._merits.values())
        return [(name, Beacon(self.rounds, merit, constant)) for name, merit in self._merits.items()]

    def claim(self, name: str, round: int, now: float) -> None:
        if round == self.rounds and self._merits.get(name) and name not in self._claims and now <= self._closes:
            self._closes = self._closes if self._claims else now + self._tracking.guard
            self._claims.append(name)

    def close(self, now: float) -> list[tuple[str, Beacon]]:
        """Ends the round if it is time, and returns the beacons that stop the other timers."""
        if not self._merits or now <= self._closes:
            return []
        self.collisions += len(self._claims) > 1
        self.leader = max(self._claims, key=self._merits.__getitem__, default=None)
        names, self._merits = list(self._merits), {}
        return [(name, Beacon(self.rounds)) for name in names]
