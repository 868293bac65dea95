"""The one interface through which results leave the core.

A node's column goes to a new name some time after it has left, so a sink that counts by column must watch the names.
For speed, decisions are handled as arrays, and never one by one.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from cssense.errors import CssenseError

if TYPE_CHECKING:  # the painter's process should not wait for scipy
    from cssense.fusion.decisions import Decisions
    from cssense.signals.signal import News


@contextmanager
def followed_by(step: Callable[[], None]) -> Iterator[None]:
    """As `finally`, except that a failure of `step` does not hide an earlier one, which is likely its cause."""
    try:
        yield
    except BaseException:
        with suppress(CssenseError, OSError):
            step()
        raise
    step()


class Sink:
    """Takes a run's decisions, in the order of their slots."""

    def add(self, decisions: "Decisions") -> None:
        raise NotImplementedError

    def close(self) -> None:
        """The run is over, however it ended."""


class Tee(Sink):
    """Several sinks as one."""

    def __init__(self, sinks: Iterable[Sink]) -> None:
        self._sinks = list(sinks)

    def add(self, decisions: "Decisions") -> None:
        for sink in self._sinks:
            sink.add(decisions)

    def close(self) -> None:
        with ExitStack() as each_despite_failures:
            for sink in reversed(self._sinks):
                each_despite_failures.enter_context(followed_by(sink.close))


class Kept(Sink):
    """Holds all decisions in memory."""

    def __init__(self) -> None:
        self.batches: list[Decisions] = []

    def add(self, decisions: "Decisions") -> None:
        self.batches.append(decisions)


class Listener:
    """Takes a run's bursts, or if it goes `by_call` its whole calls."""

    by_call = False

    def take(self, news: "News") -> None:
        raise NotImplementedError

    def close(self) -> None:
        """The run is over, and all signals have ended."""

    def facts(self) -> dict[str, Any]:
        """Entries for summary.json. Those under "warnings" are added to the others."""
        return {}
