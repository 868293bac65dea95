"""Cooperative spectrum sensing blocks."""

from cssense.blocks.amplify_forward import amplify_forward
from cssense.blocks.demodulator import demodulator
from cssense.blocks.display import display
from cssense.blocks.energy_statistic import energy_statistic
from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.gate import gate
from cssense.blocks.modulator import modulator
from cssense.blocks.radio_sink import radio_sink
from cssense.blocks.radio_source import radio_source
from cssense.blocks.recording_source import recording_source
from cssense.blocks.reporter import reporter
from cssense.blocks.sensor import sensor

__all__ = [
    "amplify_forward",
    "demodulator",
    "display",
    "energy_statistic",
    "fusion_center",
    "gate",
    "modulator",
    "radio_sink",
    "radio_source",
    "recording_source",
    "reporter",
    "sensor",
]
