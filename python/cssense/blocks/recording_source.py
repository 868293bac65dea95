"""The recording source block."""

import logging
import threading
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.blocks.parts.support import WORK_DONE, Fault, guarded
from cssense.errors import InputError
from cssense.io.recordings.reader import open_recording
from cssense.io.recordings.recording import Recording
from gnuradio import gr

log = logging.getLogger(__name__)


class playback(gr.sync_block):
    """The block beneath recording_source: `recording` up to sample `stop`, and with `packed` as it is stored."""

    def __init__(self, recording: Recording, stop: int, repeat: bool = False, packed: bool = False) -> None:
        self._packed = recording.packed if packed else None
        self.dtype = np.complex64 if self._packed is None else self._packed.dtype.type
        gr.sync_block.__init__(self, "recording_source", None, [self.dtype])
        self.fault = Fault()
        self._recording, self._repeat = recording, repeat
        self._position, self._stop = 0, stop
        self.cue: threading.Event | None = None

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self.cue:
            self.cue.wait()
        if self._position == self._stop:
            if not self._repeat:
                return WORK_DONE
            self._position = 0
        out = output_items[0][: self._stop - self._position]
        if self._packed is None:
            self._recording.read(self._position, out)
        else:
            out[:] = self._packed[self._position : self._position + len(out)]
        self._position += len(out)
        return len(out)


class recording_source(playback):
    """Plays any recording that `cssense replay` reads, as fast as it is taken.

    Out: complex samples scaled to ±1, with NaN in the gaps between captures.

    Args:
        path: the file.
        format: of a raw file whose name does not tell, such as "cu8".
        channel: which one, of a file with several.
        repeat: start again at the end.
    """

    def __init__(self, path: str | Path, format: str | None = None, channel: int = 0, repeat: bool = False) -> None:
        channels = open_recording(path, format=format or None)
        if channel not in range(len(channels)):
            raise InputError(f"{path} has no channel {channel}; choose from 0 to {len(channels) - 1}")
        for warning in channels[channel].warnings:
            log.warning("%s: %s", path, warning)
        playback.__init__(self, channels[channel], len(channels[channel]), repeat)

    @property
    def sample_rate(self) -> float | None:
        """From the file's metadata or name, if it is there."""
        return self._recording.rate
