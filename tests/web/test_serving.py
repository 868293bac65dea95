"""The routes and their guard, with real processes on loopback."""

import base64
import os
import signal
import socket
import socketserver
import threading
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cssense.cli import network
from cssense.errors import InputError
from cssense.outputs.web.access import WebAccess
from cssense.outputs.web.server import Answer, Server
from helpers import free_endpoint, refusal, summary, wait_until
from web.centers import MARKUP, TOKEN, WIDTH, Center, band, fusion


def samples(center):
    families = text_string_to_metric_families(center.ask("/metrics")[1])
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def layer(picture, name):
    return np.frombuffer(base64.b64decode(picture[name]), np.uint8).reshape(-1, len(picture["low"]))


def test_status_metrics_and_waterfall_follow_a_plan_that_grows_while_viewers_stall(start, tmp_path):
    center = fusion(start, tmp_path)
    assert center.json("/api/status")["nodes"] == [] and ("cssense_occupancy",) not in samples(center)
    with ExitStack() as stack:
        for _ in range(100):  # more than the center keeps
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", center.port)))
            stalled.sendall(b"GET /api/waterfall HTTP/1.1\r\nHost: local")
        stack.enter_context(center.node(MARKUP, band(), 446e6))
        wait_until(lambda: center.json("/api/status")["channels"] == 8)
        assert len(os.listdir(f"/proc/{center.process.popen.pid}/fd")) < 120
        with center.node("wide", np.ones((1, 1200)), 446e6 - 1200 * WIDTH):
            wait_until(
                lambda: (
                    (now := center.json("/api/status"))["channels"] == 1208 and now["freest"][0]["frequency"] < 446e6
                )
            )
        status = wait_until(
            lambda: (now := center.json("/api/status"))["warnings"] and now["freest"][0]["frequency"] >= 446e6 and now
        )
        found, whole, part = samples(center), center.json("/api/waterfall"), center.json("/api/waterfall?low=445.9e6")

    assert status["warnings"] == ['node "wide" has left'] and status["occupied"] is True
    node = status["nodes"][0]
    assert [node[key] for key in ("name", "state", "samples", "gain")] == [MARKUP, "sensing", 400, 2]
    assert (node["noise_dbfs"], node["peak_snr_db"]) == pytest.approx((-30, 10 * np.log10(9)), abs=0.01)
    busiest = [(each["frequency"], each["occupancy"]) for each in status["busiest"][:3]]
    assert busiest[:2] == [(446.025e6, 1), (446.0625e6, pytest.approx(0.4, abs=0.1))] and busiest[2][1] == 0
    assert (found["cssense_node_up", MARKUP], found["cssense_node_up", "wide"]) == (1, 0)
    assert found["cssense_occupancy",] == found["cssense_channel_occupancy", "446025000", ""] == 1

    # Three channels share a column, and the signals are in channels 1202 and 1205.
    assert np.flatnonzero(layer(whole, "busy").max(0) > 1).tolist() == [400, 401]
    assert part["low"][-8] == 446e6 - WIDTH / 2 and layer(part, "busy")[-1, -9:].tolist() == [
        0,
        1,
        1,
        255,
        1,
        1,
        103,
        1,
        1,
    ]
    levels = np.array(part["level_db"])[layer(part, "level")[-1, -8:]]
    np.testing.assert_allclose(levels, 10 * np.log10(band().mean(0)), atol=0.2)
    assert center.ask("/api/waterfall?from=then")[0] == center.ask("/api/calls?most=nan")[0] == 400
    center.process.ends(0, signal.SIGINT)


def test_surveys_whose_bins_share_centres_have_a_series_each_and_give_a_spectrum(start, tmp_path):
    center = fusion(start, tmp_path, "--spectrum", 1)

    def series():
        families = text_string_to_metric_families(center.ask("/metrics")[1])
        found = [each for family in families for each in family.samples if each.name == "cssense_channel_occupancy"]
        return [(each.labels["frequency"], each.labels.get("bandwidth"), each.value) for each in found]

    with center.node("fine", [[10, 1, 1, 1]], 100e6, 1e4), center.node("coarse", [[1, 10]], 100e6, 2e4):
        wait_until(lambda: len(series()) == 6 and (tmp_path / "out" / "spectrum.csv").exists())
        assert series() == [
            ("100000000", "10000", 1),
            ("100000000", "20000", 0),
            ("100010000", None, 0),
            ("100020000", "10000", 0),
            ("100020000", "20000", 1),
            ("100030000", None, 0),
        ]
    center.process.ends(0, signal.SIGINT)
    low, _, step, _, *levels = map(
        float, (tmp_path / "out" / "spectrum.csv").read_text().split("\n")[-2].split(",")[2:]
    )
    assert (low, step, levels[:4]) == (100e6, 1e4, [10, 0, 0, 0])


def test_a_center_says_that_the_whole_band_gives_no_spectrum(start, tmp_path):
    center = fusion(start, tmp_path, "--spectrum", 1)
    with center.node("a", [[1]]):
        center.process.says("so there is no spectrum.csv")
    assert center.process.ends(0, signal.SIGINT).count("no spectrum.csv") == 1


@contextmanager
def tunnel(address):
    """Forwards a free port of 127.0.0.1 to `address`, as ssh -L does, for requests that fit into one read."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(address) as far:
                far.sendall(self.request.recv(1 << 16))
                while answer := far.recv(1 << 16):
                    self.request.sendall(answer)

    with socketserver.TCPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}/"
        server.shutdown()


def test_two_centers_on_one_port_behind_tunnels_both_keep_their_viewer():
    async def routes(path, query):
        return Answer("text/plain", b"in")

    # Like a browser, this jar shares cookies among a host's ports.
    viewer = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor())
    port, links = 0, []
    with ExitStack() as stack:
        for host in "127.0.0.1", "127.0.0.2":
            access = WebAccess(host, port, f"{TOKEN}-{host}")
            listener = stack.enter_context(access.listen())
            port = listener.getsockname()[1]
            stack.callback(Server(access, listener, routes).close)
            links.append(stack.enter_context(tunnel((host, port))))
            with pytest.raises(urllib.error.HTTPError, match="401"):
                viewer.open(links[-1])
            viewer.open(f"{links[-1]}?token={access.token}").close()
        assert [viewer.open(link).read() for link in links] == [b"in", b"in"]


def test_every_route_needs_the_token_and_a_known_host(start, tmp_path):
    center = fusion(start, tmp_path, "--web-name", "Radio.test", env=os.environ | {"CSSENSE_WEB_TOKEN": TOKEN})
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    (tmp_path / "out" / "signals").mkdir()
    (tmp_path / "out" / (recording := "signals/20261224T213258.000Z_446.2000M_60k.wav")).write_bytes(b"RIFF")
    routes = (f"/api/{each}" for each in ("status", "waterfall", "past", "calls", "frequencies"))
    for path in "/", "/main.js", "/plotly.js", "/metrics", f"/{recording}", *routes:
        assert center.ask(path)[0] == center.ask(f"{path}?token=%C3%A4")[0] == 401
        assert center.ask(path, Authorization=f"Bearer {TOKEN[:-1]}")[0] == 401
        assert center.ask(path, **bearer)[0] == 200
        assert center.ask(path, Host="elsewhere.test", **bearer)[0] == 403
        assert center.ask(path, "POST", **bearer)[0] == 405
    for host, status in ("radio.test:80", 200), ("[::1]:1", 200), ("localhost.elsewhere.test", 403), ("", 403):
        assert center.ask("/", Host=host, **bearer)[0] == status
    assert center.ask(f"/{recording}", Range="bytes=1-2", **bearer)[:2] == (206, "IF")
    (tmp_path / "out" / "signals" / "notes.wav").touch()
    (tmp_path / "out" / (link := recording.replace("446", "447"))).symlink_to(tmp_path / "s.toml")
    others = (
        "../watcher.py",
        "signals/notes.wav",
        link,
        "signals/../summary.json",
        "signals/..%2fsummary.json",
        "signals/",
    )
    assert {center.ask(f"/{path}", **bearer)[0] for path in others} == {404}
    headers = center.ask(f"/?token={TOKEN}")[2]
    assert "default-src 'none'" in headers["Content-Security-Policy"] and "HttpOnly" in headers["Set-Cookie"]
    assert center.ask("/api/status", Cookie=headers["Set-Cookie"].split(";")[0])[0] == 200
    with socket.create_connection(("127.0.0.1", center.port)) as garbled:
        garbled.sendall(b"\x16\x03 as from https://\r\n\r\n")
        assert b" 400 " in garbled.recv(100)
    assert TOKEN not in center.process.ends(0, signal.SIGTERM)


def test_beyond_loopback_takes_a_sound_token_or_insecure(tmp_path, monkeypatch):
    """Nothing is bound here."""
    monkeypatch.delenv("CSSENSE_WEB_TOKEN", raising=False)
    (token := tmp_path / "token").write_text(f"{TOKEN}\n")
    (empty := tmp_path / "empty").write_text("")
    assert WebAccess.given("0.0.0.0:8080", token).accepts(TOKEN) and WebAccess.given("*:8080", insecure=True).is_open
    for arguments, words in {
        ("0.0.0.0:8080",): "--insecure",
        ("[::]:8080",): "--insecure",
        ("8080",): "HOST:PORT",
        ("0.0.0.0:8080", empty): "16 to 256",
        ("0.0.0.0:8080", tmp_path / "none"): "cannot read",
    }.items():
        with pytest.raises(InputError, match=words):
            WebAccess.given(*arguments)


def test_insecure_may_open_the_page_while_the_nodes_keep_their_keys(tmp_path, monkeypatch):
    """The run ends where the page would begin to listen."""
    monkeypatch.delenv("CSSENSE_WEB_TOKEN", raising=False)
    monkeypatch.setattr(WebAccess, "listen", Mock(side_effect=InputError("it would listen")))
    monkeypatch.setattr("sys.setswitchinterval", Mock())
    (scenario := tmp_path / "s.toml").write_text("[sensing]\nslot = 0.01")
    options = [str(scenario), "--out", str(tmp_path / "out"), "--keys", "keys", "--insecure", "--web"]
    for web, words in ("0.0.0.0:8080", "it would listen"), ("127.0.0.1:8080", "contradict"):
        with pytest.raises(InputError, match=words):
            network.fusion.main([*options, web], standalone_mode=False)


def test_a_port_in_use_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "s.toml").write_text("[sensing]\nslot = 0.01")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        web = f"127.0.0.1:{taken.getsockname()[1]}"
        options = "--bind", free_endpoint(), "--out", "out", "--web", web
        assert f"--web {web} is already in use" in refusal("fusion", "s.toml", *options, status=1, cwd=tmp_path)
    assert not (tmp_path / "out").exists()


def test_the_demo_shows_its_beacon_and_leaves_nothing_behind(start, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    demo = start("demo", "--web", start_new_session=True, env=os.environ | {"TMPDIR": str(scratch)})
    center = Center(demo)
    wait_until(lambda: [each["channel"] for each in center.json("/api/status")["busiest"][:1]] == ["beacon"])
    demo.ends(0, signal.SIGINT)
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.popen.pid, 0)
    assert len(summary(tmp_path / "cssense-demo")["nodes"]) == 3 and not list(scratch.iterdir())
