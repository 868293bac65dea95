"""The sensor block."""

from pathlib import Path
from typing import Any

from cssense.blocks.energy_statistic import DEFAULT_SETTLING, energy_statistic
from cssense.blocks.parts.metering import metering
from cssense.blocks.parts.support import FIND_FLOOR, FREQ, adjust
from cssense.blocks.reporter import reporter
from cssense.channels import Channels
from cssense.errors import CssenseError
from cssense.fields import DEFAULT_ENDPOINT, checked
from cssense.scenario import gain_check
from gnuradio import gr


class node(gr.hier_block2):
    """The block beneath sensor: `energy` and a reporter, obeying the fusion center."""

    def __init__(self, energy: metering, endpoint: str, keys: str | Path | None, output: bool) -> None:
        outputs = gr.io_signature(output, output, 4 * output * energy.vlen)
        gr.hier_block2.__init__(self, "sensor", energy.input_signature(), outputs)
        self._energy, self._reporter = energy, reporter(energy.sensor.name, endpoint, keys, vlen=energy.vlen)
        self.fault = energy.fault = self._reporter.fault
        client = self._reporter.client
        client.status, client.on_shared = energy.sensor.status, energy.sensor.share
        energy.clock, energy.keeps_clipped = client.clock.now, not output
        energy.become_node(self._reporter.join)
        self._reporter.on_order = energy.obey  # by a direct call, since a message could arrive after its slot
        self._reporter.on_early_end = self._tell_why
        self.connect(self, energy, self._reporter)
        if output:
            self.connect(energy, self)

    def _tell_why(self) -> None:
        """A replay's center would wait for ever for a node that ends before it has joined. So it joins to fail."""
        self._energy.finish()
        if not self._energy.sensor.timing.is_live:
            self._reporter.client.start(self._energy.sensor.blank_hello())


class _hidden_statistic(energy_statistic):
    _makes_room = True


class sensor(node):
    """A whole node: what energy_statistic, amplify_forward and reporter do, obeying the fusion center.

    In: complex samples. Out, with `output`: the reports, for a modulator or a sink. The other
    arguments are those of the three blocks. It follows retunes, and has the ports "freq" and "find_floor", as
    energy_statistic does.
    """

    def __init__(
        self,
        name: str = "node",
        endpoint: str = DEFAULT_ENDPOINT,
        sample_rate: float = 1e6,
        slot: float = 1e-3,
        samples: int | None = None,
        gain: float = 1.0,
        noise_power: float | None = None,
        band_offset: float = 0.0,
        bandwidth: float | None = None,
        calibration: str | Path | None = None,
        timing: str = "replay",
        keys: str | Path | None = None,
        output: bool = False,
        *,
        lasting_rise: str = "signal",
        rise_hold: float = 10.0,
        follow_floor: bool = True,
        channels: Channels | dict[str, Any] | None = None,
        frequency: float | None = None,
        full_scale_dbm: float | None = None,
        vlen: int | None = None,
        settling: float = DEFAULT_SETTLING,
    ) -> None:
        measuring = sample_rate, slot, samples, noise_power, band_offset, bandwidth, calibration, timing
        self._statistic = (energy_statistic if output else _hidden_statistic)(
            *measuring,
            lasting_rise=lasting_rise,
            rise_hold=rise_hold,
            follow_floor=follow_floor,
            channels=channels,
            frequency=frequency,
            full_scale_dbm=full_scale_dbm,
            vlen=vlen,
            settling=settling,
        )
        self._statistic.sensor.name = name
        self._statistic.sensor.gain.set(checked("gain", gain, gain_check))
        node.__init__(self, self._statistic, endpoint, keys, output)
        for port in map(str, (FREQ, FIND_FLOOR)):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._statistic, port)

    @property
    def error(self) -> CssenseError | None:
        """What ended the flowgraph, if it failed here."""
        return self.fault.error

    @property
    def noise_status(self) -> str | None:
        return self._energy.noise_status

    def set_samples(self, samples: int | None) -> None:
        self._statistic.set_samples(samples)

    def set_gain(self, gain: float) -> None:
        adjust(lambda: self._statistic.sensor.gain.set(checked("gain", gain, gain_check)))

    def set_frequency(self, frequency: float | None) -> None:
        self._statistic.set_frequency(frequency)

    def set_settling(self, settling: float) -> None:
        self._statistic.set_settling(settling)

    def find_floor(self) -> None:
        self._statistic.find_floor()
