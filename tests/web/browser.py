"""Headless Chromium, driven through chromedriver's WebDriver protocol."""

import base64
import json
import os
import re
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager

from helpers import Process

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--autoplay-policy=no-user-gesture-required",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *["--no-sandbox"] * (os.geteuid() == 0),
]
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Browser:
    def __init__(self, address):
        self.address = address

    def call(self, path, method="POST", **body):
        request = urllib.request.Request(self.address + path, json.dumps(body).encode(), method=method)
        with direct.open(request, timeout=60) as answer:
            return json.load(answer)["value"]

    def open(self, url, width=1280, height=900, scale=1):
        screen = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": width < 600}
        self.call("/goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=screen)
        self.call("/url", url=url)

    def value(self, expression):
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def text(self, selector):
        return self.value(f"document.querySelector({selector!r}).innerText")

    def click(self, selector):
        """With the mouse, as a user does."""
        found = self.call("/element", using="css selector", value=selector)
        self.call(f"/element/{next(iter(found.values()))}/click")

    def drag(self, start, stop):
        """Between two points of the window. If they are the same, that is a click."""
        moves = [{"type": "pointerMove", "x": round(x), "y": round(y), "duration": 100} for x, y in (start, stop)]
        steps = [moves[0], {"type": "pointerDown", "button": 0}, moves[1], {"type": "pointerUp", "button": 0}]
        self.call("/actions", actions=[{"type": "pointer", "id": "mouse", "actions": steps}])

    def press(self, *keys):
        steps = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.call("/actions", actions=[{"type": "key", "id": "keyboard", "actions": steps}])

    def errors(self):
        return [entry["message"] for entry in self.call("/se/log", type="browser") if entry["level"] == "SEVERE"]

    def screenshot(self, path):
        shot = self.call("/goog/cdp/execute", cmd="Page.captureScreenshot", params={})
        path.write_bytes(base64.b64decode(shot["data"]))


@contextmanager
def chromium(folder):
    driver = Process(folder / "chromedriver.log", [DRIVER, "--port=0"], stdin=subprocess.DEVNULL)
    try:
        driver.says("started successfully")
        browser = Browser("http://127.0.0.1:" + re.search(r"successfully on port (\d+)", driver.output)[1])
        options = {"binary": CHROMIUM, "args": [*_FLAGS, f"--user-data-dir={folder / 'profile'}"]}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
        browser.address += "/session/" + browser.call("/session", capabilities={"alwaysMatch": wanted})["sessionId"]
        try:
            yield browser
        finally:
            browser.call("", "DELETE")
    finally:
        driver.popen.terminate()
        driver.popen.wait()
