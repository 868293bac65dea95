"""Cooperative spectrum sensing blocks."""

from cssense.blocks.amplify_forward import amplify_forward
from cssense.blocks.energy_statistic import energy_statistic
from cssense.blocks.fusion_center import fusion_center
from cssense.blocks.radio_source import radio_source
from cssense.blocks.recording_source import recording_source
from cssense.blocks.reporter import reporter
from cssense.blocks.sensor import sensor

__all__ = [
    "amplify_forward",
    "energy_statistic",
    "fusion_center",
    "radio_source",
    "recording_source",
    "reporter",
    "sensor",
]
