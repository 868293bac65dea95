"""The report log: all that went into a run's decisions, so that they can be made again under another rule.

It is a stream of msgpack values. A header map comes first. A later map has the detector's parameters, which hold
until the next. A list is a batch: its first slot, its energies as float32, and its quality as
float64, or nil if that is as in the batch before. Since version 2, a map may have the nodes' `channels`, which
hold until it has others. Energies are then by slot, channel and node, with NaN where a channel is lacking.
"""

import itertools
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from cssense.channels import ChannelPlan
from cssense.errors import InputError
from cssense.fields import checked, flag, listing, node_name, number
from cssense.fusion.coverage import Coverage
from cssense.fusion.decisions import Decisions, DetectorParameters
from cssense.fusion.link import Aligned
from cssense.messages import MAX_BATCH, slot_number
from cssense.outputs.tables import Appender
from cssense.scenario import MAX_NODES, slot_length, smoothing_check
from cssense.theory.dof import EffectiveDof
from cssense.theory.model import MOST_FADING, Sensing

log = logging.getLogger(__name__)

FORMAT, VERSION, ENDING = "cssense reports", 2, ".cslog"


class LogWriter(Appender):
    def __init__(self, path: Path, slot_length: float, smoothing: str = "none") -> None:
        header = {"format": FORMAT, "version": VERSION, "slot_length": slot_length, "smoothing": smoothing}
        super().__init__(path, msgpack.packb(header))

    def _open(self) -> None:
        """Nothing in a file refers to the one before."""
        super()._open()
        self._parameters: DetectorParameters | None = None
        self._quality = b""

    def add(self, decisions: Decisions) -> None:
        reports, records = decisions.reports, []
        if decisions.parameters is not self._parameters:
            records.append(_parameter_record(decisions.parameters, self._parameters))
            self._parameters = decisions.parameters
        energy = reports.energy if reports.holes is None else np.where(reports.holes, np.nan, reports.energy)
        energies = np.clip(energy, -3e38, 3e38).astype("<f4").tobytes()
        quality = reports.quality.astype("<f8").tobytes()
        batch = decisions.slot, energies, None if quality == self._quality else quality
        self._quality = quality
        self.write(b"".join(map(msgpack.packb, [*records, batch])))


def _parameter_record(parameters: DetectorParameters, last: DetectorParameters | None) -> dict[str, Any]:
    record = {
        "sensing": asdict(parameters.sensing),
        "names": parameters.names,
        "spreads": None if parameters.dofs == (last.dofs if last else ()) else [dof.table for dof in parameters.dofs],
        "floor": parameters.floor.tolist(),
        "trusted": parameters.trusted.tolist(),
        "snr": parameters.snr.astype("<f8").tobytes(),
    }
    if parameters.fading is not None:
        record["fading"] = parameters.fading.astype("<f8").tobytes()
    if (coverage := parameters.coverage) and coverage is not (last and last.coverage):
        arrays = coverage.plan.frequency, coverage.plan.bandwidth, coverage.share, coverage.floor
        record["channels"] = *(each.astype("<f8").tobytes() for each in arrays), coverage.plan.names, coverage.unit
    return record


def is_log(path: Path) -> bool:
    return path.suffix.lower() == ENDING


class Extent(NamedTuple):
    """A log's slots, of which `end` is the first after it, and what its nodes sensed: None if none ever reported."""

    first: int
    end: int
    channels: bool | None
    sensing: Sensing | None


class LogReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._records = self._read()
        header = next(self._records, None)
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise InputError(f"{path} is not a report log; make one with cssense fusion --log")
        if header.get("version") not in (1, VERSION):
            raise InputError(
                f"{path} has version {header.get('version')!r}, and this release reads up to {VERSION}; upgrade it"
            )
        self.slot_length = checked(f"the slot length in {path}", header.get("slot_length"), slot_length)
        self.smoothing = checked(f"the smoothing in {path}", header.get("smoothing", "none"), smoothing_check)

    def __iter__(self) -> Iterator[tuple[DetectorParameters, Aligned]]:
        parameters, quality, end = None, b"", 0
        # A batch without nodes has no values, so only the next tells its length.
        nodeless: tuple[DetectorParameters, int] | None = None
        try:
            for record in self._records:
                if isinstance(record, dict):
                    parameters = _parameters(record, parameters)
                    continue
                slot, energy, quality = slot_number(record[0]), record[1], record[2] or quality
                assert parameters is not None and slot >= end
                if nodeless and 0 < (count := slot - nodeless[1]) <= MAX_BATCH:
                    yield nodeless[0], Aligned(nodeless[1], np.zeros((count, 1, 0)), np.zeros((3, 1, 0)))
                nodeless = None if parameters.names else (parameters, slot)
                end = slot
                if nodeless:
                    continue
                reports = _reports(slot, energy, quality, parameters.snr.shape)
                end = slot + len(reports)
                yield parameters, reports
        except (AssertionError, ValueError, TypeError, LookupError, AttributeError):
            raise InputError(f"{self.path} is damaged after slot {end}; copy it again") from None

    def extent(self) -> Extent:
        """Goes through the whole file, but unpacks no reports. It stops at damage, which iterating will report."""
        first, end = None, 0
        cells = 0  # channels times nodes
        channels = heard = False
        sensing = {}
        with suppress(ValueError, TypeError, LookupError):
            for record in itertools.islice(self._read(quiet=True), 1, None):
                if isinstance(record, dict):
                    snr, sensing = record["snr"], record["sensing"]
                    cells = len(snr) // 8 if isinstance(snr, bytes) else len(snr)
                    channels |= "channels" in record
                    continue
                end = record[0] + (len(record[1]) // 4 // cells if cells else 0)
                first = record[0] if first is None else first
                heard = heard or any(record[2] or b"")
        with suppress(ValueError, TypeError):
            return Extent(slot_number(first), slot_number(end), channels if heard else None, Sensing(**sensing))
        return Extent(0, 0, None, None)

    def _read(self, quiet: bool = False) -> Iterator[Any]:
        try:
            with self.path.open("rb") as file:
                unpacker = msgpack.Unpacker(file, max_buffer_size=1 << 26, max_array_len=4096, max_map_len=64)
                whole = 0  # bytes of whole records
                for record in unpacker:
                    whole = unpacker.tell()
                    yield record
                if whole and whole < file.tell() and not quiet:
                    log.warning("warning: %s ends in the middle of a record, which is left out", self.path)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}; check the path and its permissions") from None
        except (ValueError, TypeError, msgpack.UnpackException):
            raise InputError(f"{self.path} is not a whole report log; copy it again") from None


def _parameters(record: dict[str, Any], last: DetectorParameters | None) -> DetectorParameters:
    names = listing(node_name, MAX_NODES)(record["names"])
    spreads = (
        last.dofs if last and record["spreads"] is None else tuple(map(EffectiveDof.parse, record["spreads"] or ()))
    )
    floor = np.array(listing(number(1e-30), MAX_NODES)(record["floor"]))
    trusted = np.array(listing(flag, MAX_NODES)(record["trusted"]))
    coverage = last.coverage if last else None
    if "channels" in record:
        coverage = _coverage(record["channels"], len(names), coverage.plan if coverage else None)
    snr = np.frombuffer(record["snr"], "<f8") if isinstance(record["snr"], bytes) else np.array(record["snr"], float)
    snr = snr.reshape(len(coverage.plan) if coverage else 1, len(names))
    assert {len(each) for each in (spreads, floor, trusted)} == {len(names)} and ((snr >= 0) & (snr <= 1e12)).all()
    assert not coverage or coverage.share.shape == snr.shape
    fading = np.frombuffer(record["fading"], "<f8").reshape(snr.shape) if "fading" in record else None
    assert fading is None or ((fading >= 0) & (fading <= MOST_FADING)).all()
    return DetectorParameters(Sensing(**record["sensing"]), names, spreads, snr, floor, trusted, coverage, fading)


def _coverage(record: list[Any], nodes: int, last: ChannelPlan | None) -> Coverage:
    frequency, bandwidth, share, floor = arrays = [np.frombuffer(each, "<f8") for each in record[:4]]
    assert all(np.isfinite(each).all() for each in arrays) and len(frequency) == len(bandwidth) > 0
    assert min(bandwidth.min(), share.min(), floor.min()) >= 0 and record[5] in ("dBm", "dBFS")
    plan = ChannelPlan(frequency, bandwidth, tuple((int(index), node_name(name)) for index, name in record[4]))
    if last and all(map(np.array_equal, (frequency, bandwidth), (last.frequency, last.bandwidth))):
        plan = last if last.names == plan.names else plan  # as in the run, where only a new plan restarts smoothing
    share, floor = (each.reshape(len(plan), nodes) for each in (share, floor))
    return Coverage(plan, (), share, floor, np.full(nodes, np.nan), record[5])


def _reports(slot: int, energy: bytes, quality: bytes, shape: tuple[int, ...]) -> Aligned:
    energies = np.frombuffer(energy, "<f4").reshape(-1, *shape)
    samples, gain, link_snr = qualities = np.frombuffer(quality, "<f8").reshape(3, -1, shape[1])
    assert len(energies) and len(samples) in (1, len(energies)) and not np.isinf(energies).any()
    assert (qualities >= 0).all() and (samples <= 1e8).all() and not (samples % 1).any() and (gain <= 1e9).all()
    return Aligned.of(slot, energies.astype(float), samples, gain, link_snr)
