"""The radio sink block."""

from cssense.blocks.radio_source import driver_module
from cssense.errors import InputError
from cssense.io.radios.description import Radio
from cssense.io.radios.drivers import open_radio
from gnuradio import gr


class radio_sink(gr.hier_block2):
    """A USRP that sends the modulator's bursts at their times. Transmitting needs a licence for the frequency.

    In: complex samples with tx_sob, tx_time and tx_eob tags. The arguments are those of
    radio_source, and nothing is opened until `frequency` is given.
    """

    def __init__(
        self,
        sink: str,
        frequency: float,
        sample_rate: float,
        gain_db: float = 0.0,
        antenna: str | None = None,
        clock_source: str | None = None,
        time_source: str = "gpsdo",
    ) -> None:
        gr.hier_block2.__init__(self, "radio_sink", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        if not frequency:
            raise InputError("nothing is transmitted without a frequency; give one that you are licensed to use")
        radio = Radio.given(
            sink, frequency, sample_rate, gain_db, antenna=antenna, clock_source=clock_source, time_source=time_source
        )
        if radio.driver != "uhd" or not radio.time_source:
            raise InputError("timed bursts need a USRP with real time; give a uhd:// device and a time_source")
        self._sink = open_radio(radio, driver_module(radio), transmit=True).block
        self.connect(self, self._sink)
