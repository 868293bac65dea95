"""What a server is sent depends on the tuner that its greeting names. The virtual dongle has only an R820T."""

import json
import socket
import struct
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from click.testing import CliRunner

from cssense import InputError
from cssense.api.radio import open_radio_source
from cssense.cli import cssense as commands
from cssense.io.radios.rtl_tcp import RtlTcp
from cssense.scenario import Node, Scenario
from helpers import needs_gnuradio, wait_until
from radios.stand_ins import radio

UNKNOWN, E4000, FC0012, FC0013, FC2580, R820T, R828D = range(7)
FREQUENCY, GAIN = 1, 4


@contextmanager
def dongle(tuner):
    """Serves noise to one client. Yields the source, and the commands, which are complete when the block ends."""
    sent, samples = {}, np.random.default_rng(1).normal(127.5, 6, 1 << 20).round().astype(np.uint8).tobytes()

    def serve():
        with suppress(OSError), server.accept()[0] as client:
            client.sendall(b"RTL0" + struct.pack(">II", tuner, 0))
            sent.update(struct.iter_unpack(">BI", client.recv(30, socket.MSG_WAITALL)))
            while sent:
                client.sendall(samples)

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        yield f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}", sent
        thread.join(10)


def connect(source, **settings):
    client = RtlTcp(radio(source, **settings))
    try:
        wait_until(lambda: len(client.read(100)) or client.gain_db is not None)
    finally:
        client.close()


@pytest.mark.parametrize(
    ("tuner", "frequency", "message"),
    [
        (R820T, 2e9, "2000000000 Hz: its R820T tuner covers 24 to 1766 MHz"),
        (R820T, 7e6, "R820T tuner covers 24 to 1766 MHz"),
        (R828D, 2e9, "R828D tuner covers 0 to 1766 MHz"),
        (E4000, 27e6, "E4000 tuner covers 52 to 2200 MHz"),
        (FC0012, 1090e6, "FC0012 tuner covers 22 to 948.6 MHz"),
        (FC0013, 1.2e9, "FC0013 tuner covers 22 to 1100 MHz"),
        (FC2580, 433.92e6, "FC2580 tuner covers 146 to 308 and 438 to 924 MHz"),
    ],
)
def test_a_frequency_that_the_tuner_lacks_is_never_sent(tuner, frequency, message):
    with dongle(tuner) as (source, sent), pytest.raises(InputError, match=message):
        connect(source, frequency=frequency)
    assert not sent


@pytest.mark.parametrize(
    ("tuner", "frequency", "asked", "tenths", "warning"),
    [
        (R820T, 1e8, None, 297, ""),
        (R820T, 1e8, 28, 280, ""),
        (R820T, 1e8, 30, 328, ""),
        (R820T, 1e8, 60, 496, "a gain of 49.6 dB, not 60"),
        (R828D, 7e6, 20, 207, "takes an RTL-SDR Blog V3 or V4"),
        (E4000, 2e9, 20, 215, ""),
        (E4000, 1e8, -2, 2**32 - 10, ""),
        (E4000, 1.2e9, None, 290, "has a gap"),
        (FC0012, 1e8, 7, 71, ""),
        (FC0013, 1e8, None, 197, ""),
        (FC2580, 2e8, 20, 0, "a gain of 0 dB, not 20"),
        (UNKNOWN, 7e6, 20, 200, "cannot be checked"),
    ],
)
def test_the_gain_is_one_of_the_tuners_steps(tuner, frequency, asked, tenths, warning, caplog):
    with dongle(tuner) as (source, sent):
        connect(source, frequency=frequency, radio_gain_db=asked)
    assert (sent[FREQUENCY], sent[GAIN]) == (frequency, tenths)
    assert warning in caplog.text and len(caplog.records) == bool(warning)


@needs_gnuradio
def test_a_calibration_has_the_gain_in_force_and_a_node_compares_its_own(tmp_path, caplog):
    path = tmp_path / "load.json"
    with dongle(E4000) as (source, _):
        options = f"--frequency 100M --rate 1M --radio-gain 20 --duration 0.2 --samples 100 --out {path}"
        done = CliRunner().invoke(commands, ["calibrate", source, *options.split()], catch_exceptions=False)
    saved = json.loads(path.read_text())
    assert done.exit_code == 0 and saved["radio_gain_db"] == 21.5

    for recorded, asked, warned in (21.5, 21, False), (20, 20, False), (21.5, 22, True):
        path.write_text(json.dumps(saved | {"radio_gain_db": recorded}))
        caplog.clear()
        with dongle(E4000) as (source, sent):
            node = Node("a", source, frequency=1e8, rate=1e6, radio_gain_db=asked, noise=str(path))
            with open_radio_source(Scenario(slot=0.01), node, threading.Event()) as radio:
                while not sent:
                    radio.read(lambda: None)
        assert (
            ("the calibration's gain is 21.5 dB, not 24" in caplog.text) == ("calibrate again" in caplog.text) == warned
        )
