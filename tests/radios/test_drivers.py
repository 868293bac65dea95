"""Each driver's calls, and the source block."""

import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from cssense import InputError, RunError
from cssense.io.radios.drivers import MODULES, open_radio
from cssense.io.radios.rtl_tcp import RtlTcp
from cssense.scenario import Node
from helpers import free_endpoint, needs_gnuradio, noise, run_to_end, wait_until
from radios.stand_ins import radio, stand_in


def test_a_usrp_is_tuned_and_given_gps_time():
    def no_agc(*_):
        raise RuntimeError("not implemented")

    pulses = iter([4.0, 4.0, 5.0])
    module, calls = stand_in(
        "uhd",
        get_samp_rate=1e6 + 0.1,
        get_gain=20,
        get_antennas=["TX/RX", "RX2"],
        set_rx_agc=no_agc,
        get_mboard_sensor_names=["ref_locked"],
        get_time_last_pps=lambda _: SimpleNamespace(get_real_secs=lambda: next(pulses)),
        get_mboard_sensor=SimpleNamespace(to_bool=lambda: True, to_int=lambda: 1_700_000_000),
    )
    tuned = open_radio(radio("uhd://serial=1", ppm=10, antenna="RX2", time_source="gpsdo"), module)
    assert tuned.rate == 1e6 + 0.1 and calls["open"] == "serial=1"
    assert calls["set_center_freq"][0] == pytest.approx(1e8 - 1000, abs=0.1)
    assert (calls["set_rx_agc"], calls["set_gain"], calls["set_antenna"]) == ((False, 0), (20, 0), ("RX2", 0))
    assert calls["set_time_next_pps"][0].get_full_secs() == 1_700_000_001
    assert calls["set_clock_source"] == ("gpsdo", 0)


def test_an_e31x_takes_gps_time_though_it_has_no_gps_clock(monkeypatch, caplog):
    monkeypatch.setattr("cssense.io.radios.drivers.time.sleep", lambda _: None)
    pulses = iter([4.0, 5.0])
    module, calls = stand_in(
        "uhd",
        get_clock_sources=["internal"],
        get_mboard_sensor_names=["ref_locked"],
        get_time_last_pps=lambda _: SimpleNamespace(get_real_secs=lambda: next(pulses)),
        get_mboard_sensor=SimpleNamespace(to_bool=lambda: True, to_int=lambda: 1_700_000_000),
    )
    open_radio(radio("uhd://type=e3xx", time_source="gpsdo"), module)
    assert "set_clock_source" not in calls and calls["set_time_source"] == ("gpsdo", 0) and not caplog.text
    assert calls["set_time_next_pps"][0].get_full_secs() == 1_700_000_001


@pytest.mark.parametrize(
    ("source", "key", "listed", "cure"),
    [
        ("uhd://type=e3xx", "clock_source", {"get_clock_sources": ["internal"]}, "choose from internal"),
        ("uhd://type=b200", "time_source", {"get_time_sources": ["none", "external"]}, "choose from none, external"),
        ("soapy://driver=hackrf", "clock_source", {"list_clock_sources": []}, "leave it out"),
        ("osmosdr://rtl=0", "clock_source", {"get_clock_sources": []}, "choose from internal"),
    ],
)
def test_a_reference_that_the_radio_lacks_is_refused(source, key, listed, cure):
    module, calls = stand_in(source.split(":")[0], **listed)
    with pytest.raises(InputError, match=f'has no {key} "gpsdo"; {cure}$'):
        open_radio(radio(source, **{key: "gpsdo"}), module)
    assert not {"set_clock_source", "set_time_source"} & set(calls)


def test_a_usrp_that_does_not_lock_to_its_reference_is_refused(monkeypatch):
    monkeypatch.setattr("cssense.io.radios.drivers._LOCKING", 0.1)
    unlocked = SimpleNamespace(to_bool=lambda: False)
    module, _ = stand_in("uhd", get_mboard_sensor_names=["ref_locked"], get_mboard_sensor=unlocked)
    with pytest.raises(InputError, match="does not lock"):
        open_radio(radio("uhd://serial=1", clock_source="external"), module)


def test_a_usrp_that_transmits_gets_no_receiver_calls():
    module, calls = stand_in("uhd", "usrp_sink", get_samp_rate=1e6, get_gain=20)
    open_radio(radio("uhd://serial=1"), module, transmit=True)
    assert calls["set_center_freq"] == (1e8, 0) and "set_rx_agc" not in calls


def test_soapy_takes_the_channel_first_and_only_a_dongle_gets_small_buffers():
    module, calls = stand_in("soapy", has_gain_mode=True, list_antennas=["RX"])
    open_radio(radio("soapy://driver=lime", antenna="RX", clock_source="internal"), module)
    assert (calls["set_gain_mode"], calls["set_gain"], calls["with"][3]) == ((0, False), (0, 20), "")
    with pytest.raises(InputError, match="choose from RX"):
        open_radio(radio("soapy://driver=lime", antenna="B"), module)
    with pytest.raises(AssertionError):
        module.source("", "fc32", 1, "", "", [""], [""]).set_gain_mode(False, 0)


def test_a_rate_that_osmosdr_ignores_is_noticed():
    module, _ = stand_in("osmosdr")
    with pytest.raises(InputError, match="nearest rate, 1000000"):
        open_radio(radio("osmosdr://hackrf=0", rate=5e5), module)


@pytest.mark.parametrize("source", ["uhd://serial=1", "soapy://driver=hackrf", "osmosdr://rtl=0"])
def test_a_radio_that_is_not_on_the_frequency_is_refused(source):
    module, _ = stand_in(source.split(":")[0], get_samp_rate=1e6, get_sample_rate=1e6, get_gain=20, get_setting_info=[])
    with pytest.raises(InputError, match=r"cannot tune to 1000000 Hz, and is at 100000000"):
        open_radio(radio(source, frequency=1e6), module)


def test_a_missing_device_gets_the_cure():
    def absent(*_):
        raise RuntimeError("SoapySDR::Device::make() no match")

    with pytest.raises(RunError, match=r"no match.*plugged in.*soapysdr-module"):
        open_radio(radio("soapy://driver=rtlsdr"), SimpleNamespace(source=absent))


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("rtl_tcp://127.0.0.1", {"rate": 5e5}, "225,001 to 300,000"),
        ("soapy://driver=rtlsdr", {"rate": 9e5}, "900,001 to"),
        ("osmosdr://rtl=0", {"rate": 4e6}, "cannot sample"),
        ("uhd://", {}, "names no device"),
        ("osmosdr://rtlsdr=0", {}, "no kind of radio"),
        ("rtl_tcp://127.0.0.1", {"frequency": 433.92}, "like 433.92M"),
        ("soapy://driver=rtlsdr", {"frequency": 2.44e9}, "no RTL-SDR can tune"),
        ("soapy://driver=uhd", {"time_source": "gpsdo"}, "only a uhd://"),
        ("usrp://x", {}, "uhd://"),
        ("uhd://serial=1", {"frequency": None}, "needs a frequency"),
    ],
)
def test_faulty_descriptions(source, settings, message):
    with pytest.raises(InputError, match=message):
        radio(source, **settings)


def test_another_kind_of_server_is_named():
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=lambda: server.accept()[0].sendall(b"HTTP/1.1 400 Bad"), daemon=True).start()
        client = RtlTcp(radio(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}"))
        with pytest.raises(InputError, match="not an rtl_tcp server"):
            wait_until(lambda: len(client.read(100)))
        client.close()


@needs_gnuradio
def test_the_block_drops_the_transient_and_keeps_the_time(monkeypatch):
    import pmt

    from gnuradio import blocks, cssense, gr

    def tag(offset, seconds):
        return gr.python_to_tag(
            (offset, pmt.intern("rx_time"), pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(0.9)), pmt.PMT_F)
        )

    samples, top, sink = noise(300_000, 1), gr.top_block(), blocks.vector_sink_c()
    tuned = SimpleNamespace(
        block=blocks.vector_source_c(samples, tags=[tag(0, 50), tag(250_000, 60)]), rate=1e6, gain_db=20
    )
    monkeypatch.setattr("cssense.blocks.radio_source.open_radio", lambda *_: tuned)
    source = cssense.radio_source("uhd://serial=1", 1e8, 1e6)
    top.connect(source, sink)
    run_to_end(top)
    assert np.array_equal(sink.data(), samples[200_000:])
    assert [(each.offset, pmt.to_python(each.value)) for each in sink.tags()] == [
        (0, (51, pytest.approx(0.1))),
        (50_000, (60, 0.9)),
    ]
    monkeypatch.setitem(MODULES, "osmosdr", "no_such_module")
    with pytest.raises(InputError, match="install gr-osmosdr"):
        cssense.radio_source("osmosdr://rtl=0", 1e8, 1e6)


@needs_gnuradio
@pytest.mark.parametrize("message", ["has ended", "gives no samples"])
def test_a_radio_that_dies_ends_the_run_with_a_message(message, monkeypatch, tmp_path):
    from cssense.api.radio import capture
    from gnuradio import blocks, gr, pdu

    silent = message == "gives no samples"
    block = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length") if silent else blocks.vector_source_c(noise(1000, 1))
    monkeypatch.setattr(
        "cssense.blocks.radio_source.open_radio", lambda *_: SimpleNamespace(block=block, rate=1e6, gain_db=20)
    )
    monkeypatch.setattr("cssense.blocks.radio_source._SILENCE", 0.2 if silent else 100)
    with pytest.raises(RunError, match=f"{message}; check its cable"):
        capture(Node("a", "uhd://serial=1", frequency=1e8, rate=1e6), 1, tmp_path / "x.cf32", threading.Event())


@needs_gnuradio
def test_a_radio_is_not_blamed_while_its_sensor_waits_for_a_center(monkeypatch):
    from gnuradio import blocks, cssense, gr

    tuned = SimpleNamespace(block=blocks.vector_source_c(noise(1000, 1), True), rate=1e6, gain_db=20)
    monkeypatch.setattr("cssense.blocks.radio_source.open_radio", lambda *_: tuned)
    monkeypatch.setattr("cssense.blocks.radio_source._SILENCE", 1.0)
    top, source = gr.top_block(), cssense.radio_source("uhd://serial=1", 1e8, 1e6)
    sensor = cssense.sensor("a", free_endpoint(), noise_power=1)
    top.connect(source, sensor)
    top.start()
    time.sleep(3.5)
    top.stop()
    top.wait()
    assert tuned.block.nitems_written(0) > 200_000 and source.fault.error is None
