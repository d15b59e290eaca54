"""Headless Chromium, driven over its DevTools pipe, which needs neither a port nor a driver."""

import base64
import json
import os
import shutil
import subprocess
import time

PROGRAM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
DESK, PHONE = (1280, 760), (360, 740)
FLAGS = [
    "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--disable-quic", "--disable-dev-shm-usage",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe", *["--no-sandbox"] * (os.geteuid() == 0),
]  # fmt: skip
TIMEOUT_S = 60.0


class Browser:
    def __init__(self, profile):
        # It reads descriptor 3 and writes 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh"]
        self._process = subprocess.Popen(
            [*shell, PROGRAM, *FLAGS, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        )  # fmt: skip
        self._unread, self._calls, self._session = b"", 0, {}
        self.errors, self.requests = [], []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        self._process.communicate(timeout=TIMEOUT_S)  # it ends when its pipe does

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._read()).get("id") != self._calls:
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"]["exceptionDetails"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        assert "result" in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            self._unread += (more := self._process.stdout.read1())
            assert more, "the browser has ended"
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def open(self, url, size=DESK, scheme="light"):
        self.call("Page.navigate", url="about:blank")
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=size[0], height=size[1], deviceScaleFactor=1, mobile=size == PHONE,
        )  # fmt: skip
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call("Emulation.setEmulatedMedia", features=features)
        self.errors, self.requests = [], []
        self.call("Page.navigate", url=url)
        self.wait("document.querySelector('body:not(.offline) #problems li')?.innerText")

    def ask(self, script):
        """The value of an expression, in which `app` is the page's module."""
        script = f"import('./app.js').then(async app => ({script}))"
        answer = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        return None if "exceptionDetails" in answer else answer["result"].get("value")

    def wait(self, script):
        deadline = time.monotonic() + TIMEOUT_S
        while not (value := self.ask(script)):
            assert not self.errors
            assert time.monotonic() < deadline, (script, self.text("body"))
            time.sleep(0.1)
        return value

    def text(self, query):
        return self.ask(f"document.querySelector({query!r}).innerText")

    def wait_for_text(self, query, text):
        self.wait(f"document.querySelector({query!r}).innerText.includes({json.dumps(text)})")

    def box(self, query):
        return self.ask(f"document.querySelector({query!r}).getBoundingClientRect().toJSON()")

    def drag(self, *points):
        """With one point, a click."""
        steps = [("mousePressed", points[0]), *(("mouseMoved", at) for at in points[1:])]
        for kind, (x, y) in [*steps, ("mouseReleased", points[-1])]:
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def click(self, query):
        box = self.box(query)
        self.drag((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))

    def press(self, *keys):
        for key in keys:
            text = {"Enter": "\r"}.get(key, key if len(key) == 1 else "")
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key, text=text)
            self.call("Input.dispatchKeyEvent", type="keyUp", key=key)

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
