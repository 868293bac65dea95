"""The center's side of the protocol: carries messages between the nodes' connections and a `Center`."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from cssense.errors import InputError, RunError
from cssense.fusion.center import Center
from cssense.fusion.decisions import Decisions
from cssense.fusion.live_center import LiveCenter
from cssense.fusion.replay_center import ReplayCenter
from cssense.messages import Bursts, Bye, Claim, Hello, Message, Ping, Pong, Refusal, Rejoin, Reports, Retune, Welcome
from cssense.network import wire
from cssense.network.clock import SteadyClock
from cssense.network.listener import MOST_AT_ONCE, Access, Listener
from cssense.network.membership import Absentees, Membership, Peer
from cssense.network.sockets import HEARTBEAT, NO_RESTART, PATIENCE, PROCESS, QUEUE
from cssense.scenario import Scenario

log = logging.getLogger(__name__)

_EASY_RATE = 1000  # messages per second from all nodes together, which they are asked to keep to
_MOST_BACKPRESSURE = 32.0  # a factor on the nodes' pause, which doubles when messages pile up
_BACKPRESSURE_DECAY = 0.98  # per housekeeping, so that it halves in 3 s
_FAREWELL_SECONDS = 0.5  # before closing, since a connection that closes takes its unread messages with it
_LATECOMER_SECONDS = 2.0  # for which a replay that failed before it began still answers
_POLL_SECONDS = 0.05
_LIVE_TICK_SECONDS = 0.004  # between two checks of the deadlines
_HOUSEKEEPING_SECONDS = 0.1  # between two checks of the nodes' silence
_CROWD_NODES = 12  # beyond so many, messages are collected for a while, since waking costs more than they do
_MAX_TICK_SECONDS = 0.018  # for which they are collected
_MISALIGNED_SECONDS = 10.0  # a radio that has just joined needs a few to find its place in time
_MOST_WARNINGS = 50  # that are held back at a time; further ones are dropped


class Hub:
    """Only one thread at a time may use it. Without a `timing`, the first node to join chooses it."""

    def __init__(self, scenario: Scenario, access: Access, timing: str | None = None, earliest_slot: int = 0) -> None:
        self.counts: Counter[str] = Counter()
        """Messages that were not accepted, by reason."""
        self.clock = SteadyClock((earliest_slot - 1) * scenario.needs_slot())
        self._peers = Membership()
        self.prints_findings = True
        self._printed_findings = 0
        self._said: dict[str, float] = {}
        self._absentees = Absentees()
        self._timing = timing
        self._follows_nodes = timing is None
        self._earliest_slot = earliest_slot
        self._backpressure = 1.0
        self._housekeeping_due = self._polled = 0.0
        self._planner = ThreadPoolExecutor(1, "cssense planner")
        self.center: Center = ReplayCenter(scenario)
        if timing == "live":
            self.center = self._live_center()
        self.access = access
        self._listener = Listener(access)
        self.endpoint, self.published = self._listener.endpoint, self._listener.published

    def _live_center(self) -> LiveCenter:
        live = LiveCenter(self.center.scenario, self.clock.now(), self._planner.submit, self._earliest_slot)
        live.goal = self.center.goal
        return live

    def reopened(self) -> "Hub":
        """A new hub in the place of this closed one, on the same ports and with the same goal."""
        center = self.center
        access = replace(self.access, endpoint=self.endpoint, publish=self.published)
        if self._timing == "replay" and any(member.hello for member in center.sources):
            raise InputError(NO_RESTART)
        return Hub(replace(center.scenario, allocation=center.goal), access, self._timing, center.next_slot)

    def close(self, error: Exception | None = None) -> None:
        """Tells the nodes that are still there, which then need not wait to find out."""
        peers, self._peers = self._peers.by_address, Membership()
        for address in peers:
            self._send(address, Bye.because(error))
        if error and self.center.timing == "replay" and self.center.awaited and self._listener.close.alive:
            self._turn_away(error)
        elif peers:
            time.sleep(_FAREWELL_SECONDS)
        self._listener.close()
        self.center.diagnostics.conclude()
        self._print_findings()
        self._planner.shutdown(wait=False)

    def _print_findings(self) -> None:
        findings = self.center.diagnostics.between_nodes[self._printed_findings :]
        self._printed_findings += len(findings)
        if self.prints_findings:
            for finding in findings:
                log.warning("warning: %s", finding)

    def _turn_away(self, error: Exception) -> None:
        """Nodes that were started with a failed replay, and are about to join it, would wait for it for ever."""
        refusal = Refusal(f"it has stopped ({Bye.because(error).error})")
        end = time.monotonic() + _LATECOMER_SECONDS
        while (remaining := end - time.monotonic()) > 0:
            for address, frame, _ in self._listener.receive(remaining):
                with suppress(InputError):
                    if isinstance(wire.decode(frame), Hello):
                        self._send(address, refusal)

    def serve(self, goes_on: Callable[[], bool]) -> Iterator[Decisions]:
        """The loop of a center on the network, until a replay is finished. `goes_on` is asked many times a second."""
        while not self.center.finished and goes_on():
            yield from self.poll(_POLL_SECONDS)

    def poll(self, timeout: float) -> Iterator[Decisions]:
        """Handles what arrives within `timeout` seconds, and yields the decisions that are due."""
        live = isinstance(self.center, LiveCenter)
        if live and len(self._peers.by_name) > _CROWD_NODES:
            self._let_messages_collect()
        self._receive(min(timeout, _LIVE_TICK_SECONDS) if live else timeout)
        if time.monotonic() > self._housekeeping_due:
            self._keep_house()
        for decisions in self.center.decisions(self.clock.now()):
            if self._listener.publisher:
                self._listener.publisher.send(wire.encode_decisions(decisions, self.center.slot_length))
            self._send_messages()
            yield decisions
            if live:
                break
        self._send_messages()

    def _let_messages_collect(self) -> None:
        rate = len(self._peers.by_name) * (1 / max(self._pause, _LIVE_TICK_SECONDS) + 1 / HEARTBEAT)
        tick = min(self._pause, _MAX_TICK_SECONDS, MOST_AT_ONCE / 4 / rate)
        time.sleep(max(self._polled + tick - time.monotonic(), 0))
        self._polled = time.monotonic()

    def _receive(self, timeout: float) -> None:
        for count, arrival in enumerate(self._listener.receive(timeout), 1):
            self._handle(*arrival)
            if count == MOST_AT_ONCE:
                self._polled = 0.0
            if count == QUEUE:
                self._backpressure = min(2 * self._backpressure, _MOST_BACKPRESSURE)

    @property
    def _pause(self) -> float:
        """The seconds that a node is asked to leave between its reports."""
        wanted = self._backpressure * len(self._peers.by_name) / _EASY_RATE
        return min(wanted, self.center.scenario.deadline / 3) if self.center.timing == "live" else 0.0

    def _send(self, address: bytes, message: Message) -> None:
        self._listener.send(address, wire.encode(message))

    def _send_messages(self) -> None:
        for name, message in self.center.take_messages():
            if peer := self._peers.by_name.get(name):
                self._send(peer.address, message)

    def _handle(self, address: bytes, frame: bytes, key: str | None) -> None:
        center = self.center
        peer = self._peers.by_address.get(address)
        now = self.clock.now()
        if peer and not peer.hear() and center.timing == "live":
            self.counts["flooding"] += 1
            return
        try:
            message = wire.decode(frame)
        except InputError as error:
            self._complain(address, peer, error)
            return
        if peer and isinstance(message, (Reports, Bursts)):
            center.push(peer.name, message, now)
        elif peer and isinstance(message, Retune):
            self._retune(peer, message)
        elif peer and isinstance(message, Ping):
            self._note_status(peer, message)
            self._send(address, Pong(message.sent, now, self._pause, center.shared_rise(peer.name)))
        elif peer and isinstance(message, Claim) and isinstance(center, LiveCenter):
            center.election.claim(peer.name, message.round, now)
        elif isinstance(message, Hello):
            self._greet(address, message, key)
        elif isinstance(message, Bye):
            self._send(address, Bye())
            if peer:
                self._drop(peer, f"failed: {message.error}" if message.error else None, _is_own(peer.session))
        elif isinstance(message, Reports | Bursts | Retune | Ping):
            self._send(address, Rejoin())
        else:
            self.counts["unknown"] += 1

    def _complain(self, address: bytes, peer: Peer | None, error: InputError) -> None:
        kind = error.kind if isinstance(error, wire.FieldError) else None
        if kind == "hello" or isinstance(error, wire.VersionError):
            self._refuse(address, "a node", str(error))
            return
        self.counts["malformed"] += 1
        if peer and kind == "retune":
            self._dismiss(peer, error)
        if peer and kind in ("reports", "spectra", "bursts"):
            self.center.reject(peer.name, "malformed", 0, str(error))

    def _retune(self, peer: Peer, retune: Retune) -> None:
        try:
            self.center.push(peer.name, retune)
        except InputError as error:
            self._dismiss(peer, error)

    def _dismiss(self, peer: Peer, error: InputError) -> None:
        """Its further reports would be put on the wrong channels."""
        self._refuse(peer.address, f'node "{peer.name}"', str(error), quietly=True)
        self._drop(peer, f"was refused: {error}")

    def _note_status(self, peer: Peer, status: Ping) -> None:
        told, warning = self.center.diagnostics.from_nodes, f"{peer.name}: {status.doubt}"
        last = self.center.source(peer.name).status
        if status.doubt and status.doubt != (last and last.doubt) and warning not in told:
            told.append(warning)
            log.log(logging.DEBUG if _is_own(peer.session) else logging.WARNING, "warning: %s", warning)
        self.center.push(peer.name, status)
        misaligned = (status.alignment or 0) > self.center.slot_length / 4
        peer.misaligned_pings = peer.misaligned_pings + 1 if misaligned else 0
        if peer.misaligned_pings * HEARTBEAT >= _MISALIGNED_SECONDS:
            self._warn(
                f'node "{peer.name}" cannot place its slots to within a quarter of their length; '
                "lengthen the slot, or give its radio real time",
                pause=600,
            )

    def _greet(self, address: bytes, hello: Hello, key: str | None) -> None:
        try:
            if address in self._peers.by_address or self._admits(address, hello, key):
                self._send(address, Welcome(channels=True, retunes=True))
        except InputError as error:
            self._refuse(address, f'node "{hello.name}"', str(error), quietly=_is_own(hello.session))
            if self.center.timing == "replay" and _is_own(hello.session):
                # Nobody will mend that node and start it again, so waiting would never end.
                time.sleep(_FAREWELL_SECONDS)
                raise InputError(f'refused node "{hello.name}": {error}') from None

    def _admits(self, address: bytes, hello: Hello, key: str | None) -> bool:
        if self.access.is_private and not _is_own(hello.session):
            raise InputError("this run takes only its own nodes; for a network, start cssense fusion")
        if (gatekeeper := self._listener.gatekeeper) and not gatekeeper.owns(key or "", hello.name):
            raise InputError(f'its key does not belong to the name "{hello.name}"; use that node\'s own key')
        if self.center.timing == "live" and (holder := self._peers.by_name.get(hello.name)):
            if not holder.yields_to(address, hello):
                return False
            self._drop(holder, None)
        center = self._live_center() if self._timing is None and hello.timing == "live" else self.center
        center.join(hello)
        self.center, self._timing = center, center.timing
        self._peers.add(address, hello)
        if self._timing == "live":
            log.info('node "%s" has joined', hello.name)
        elif self._follows_nodes and isinstance(center, ReplayCenter) and (awaited := center.awaited):
            log.info('node "%s" has joined for a replay, which waits for %s', hello.name, ", ".join(awaited)[:200])
        return True

    def _refuse(self, address: bytes, who: str, reason: str, quietly: bool = False) -> None:
        self.counts["refused"] += 1
        if not quietly:
            self._warn(f"refused {who}: {reason}")
        self._send(address, Refusal(reason))

    def _warn(self, text: str, pause: float = 10) -> None:
        """Says each thing at most once in `pause` seconds, and few things at all."""
        clock = time.monotonic()
        self._said = {said: until for said, until in self._said.items() if until > clock}
        if text not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said[text] = clock + pause
            log.warning("warning: %s", text)

    def _drop(self, peer: Peer, trouble: str | None, quietly: bool = False) -> None:
        self._peers.remove(peer)
        self.center.leave(peer.name)
        if self.center.timing == "live":
            level = logging.WARNING if trouble and not quietly else logging.INFO
            log.log(level, 'node "%s" %s', peer.name, trouble or "has left")
        elif trouble:
            raise RunError(f'node "{peer.name}" {trouble}')
        elif self._follows_nodes and not any(member.hello for member in self.center.sources):
            self._timing = None

    def _keep_house(self) -> None:
        self._housekeeping_due = time.monotonic() + _HOUSEKEEPING_SECONDS
        self._print_findings()
        self._backpressure = max(_BACKPRESSURE_DECAY * self._backpressure, 1.0)
        advice = "" if self.center.timing == "live" else ", and a replay needs all its reports; run it again"
        for peer in self._peers.silent(PATIENCE[self.center.timing]):
            self._drop(peer, f"fell silent{advice}")
        if names := self._absentees.overdue(self.center.awaited):
            log.warning(
                "the fusion center at %s is waiting for %s; start each as a node, or take it off the center's nodes. "
                "A node that is running joins once it has found its noise",
                self.endpoint,
                names,
            )
        if self._listener.failed_handshakes:
            self.counts["refused"] += self._listener.failed_handshakes
            self._listener.failed_handshakes = 0
            self._warn(
                "refused a connection whose key is unknown, missing or not expected; check both sides' keys (--keys)"
            )


def _is_own(session: str | None) -> bool:
    """Whether that node runs in this process, where it prints its own troubles."""
    return (session or "").startswith(PROCESS)
