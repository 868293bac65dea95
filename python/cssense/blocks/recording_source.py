"""The recording source block."""

import logging
from pathlib import Path

import numpy as np

from cssense.arrays import Array
from cssense.blocks.support import WORK_DONE, Fault, guarded
from cssense.errors import InputError
from cssense.recordings.reader import open_recording
from cssense.recordings.recording import Recording
from gnuradio import gr

log = logging.getLogger(__name__)


class recording_source(gr.sync_block):
    """Plays any recording that `cssense replay` reads, as fast as it is taken.

    Out: complex samples scaled to ±1, with NaN in the gaps between captures.

    Args:
        path: the file.
        format: of a raw file whose name does not tell, such as "cu8".
        channel: which one, of a file with several.
        repeat: start again at the end.
    """

    def __init__(
        self, path: str | Path | Recording, format: str | None = None, channel: int = 0, repeat: bool = False
    ) -> None:
        gr.sync_block.__init__(self, "recording_source", None, [np.complex64])
        if not isinstance(path, Recording):
            channels = open_recording(path, format=format or None)
            if channel not in range(len(channels)):
                raise InputError(f"{path} has no channel {channel}; choose from 0 to {len(channels) - 1}")
            for warning in channels[channel].warnings:
                log.warning("%s: %s", path, warning)
            path = channels[channel]
        self.fault = Fault()
        self._recording, self._repeat = path, repeat
        self._position, self._stop = 0, len(path)

    @property
    def sample_rate(self) -> float | None:
        """From the file's metadata or name, if it is there."""
        return self._recording.rate

    @guarded
    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._position == self._stop:
            if not self._repeat:
                return WORK_DONE
            self._position = 0
        out = output_items[0][: self._stop - self._position]
        self._recording.read(self._position, out)
        self._position += len(out)
        return len(out)
