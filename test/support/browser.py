"""Headless Chromium, with no network but loopback: on a copy of a page, or on a live one."""

import html
import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack

import pytest

BEFORE = (
    "<script>const errors = []; addEventListener('error', (e) => errors.push(e.message));</script>"
)
AFTER = """<script>(async () => {
  const get = (id) => document.getElementById(id);
  const wait = (ms) => new Promise((done) => setTimeout(done, ms));
  const set = (id, value, kind) => {
    get(id).value = value;
    get(id).dispatchEvent(new Event(kind));
  };
  const painted = (canvas, hex) => {
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    const [r, g, b] = [1, 3, 5].map((n) => parseInt(hex.slice(n, n + 2), 16));
    let count = 0, x = 0, y = 0;
    for (let n = 0; n < data.length; n += 4) {
      if (Math.hypot(data[n] - r, data[n + 1] - g, data[n + 2] - b) > 16) continue;
      count++, x += (n / 4) %% canvas.width, y += Math.floor(n / 4 / canvas.width);
    }
    return { count, x: x / count / canvas.width, y: y / count / canvas.height };
  };
  let found = null;
  try { found = await (async () => { %s })(); } catch (error) { errors.push(String(error)); }
  const answer = document.body.appendChild(document.createElement("samp"));
  answer.textContent = JSON.stringify({ found, errors });
})();</script>"""


def chromium(scratch):
    """Return the command, with the flags that every use needs."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        assert os.environ.get("CI") != "true", "CI needs Chromium"
        pytest.skip("needs Chromium")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    flags += ["--no-sandbox"]  # containers and root have none; it opens only our own pages
    return [program, *flags, f"--user-data-dir={scratch / 'profile'}", "--window-size=1200,900"]


class Tab(ExitStack):
    """A live page, driven over DevTools' pipe: requests on descriptor 3, and answers on 4."""

    def __init__(self, address, scratch):
        super().__init__()
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", *chromium(scratch)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen([*command, "--remote-debugging-pipe"], **pipes)
        self.enter_context(self._process)
        self.callback(self._process.terminate)
        self.errors = []
        self._unread = b""
        self._count = 0
        self._session = {}
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        self.send("Runtime.enable")
        self.send("Page.navigate", url=address)

    def send(self, method, **parameters):
        self._count += 1
        request = {"id": self._count, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != self._count:
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])
        return message.get("result", {})

    def value(self, expression):
        answer = self.send(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        return answer.get("result", {}).get("value")

    def text(self, selector):
        return self.value(f"document.querySelector({json.dumps(selector)})?.textContent") or ""

    def click(self, element_id):
        self.value(f"document.getElementById({json.dumps(element_id)}).click()")

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.send("Input.dispatchKeyEvent", type=kind, key=key, text=key)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)

    def _receive(self):
        while b"\0" not in self._unread:
            part = self._process.stdout.read1()
            assert part, "Chromium has ended"
            self._unread += part
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


def probe(page, script, scratch):
    """Return what an async function body returns in the page, which must raise no error.

    It can use `get(id)`, `wait(ms)`, `set(id, value, event)` and `painted(canvas, colour)`.
    """
    text = page.read_text("utf-8").replace("<body>", "<body>" + BEFORE, 1)
    copy = scratch / "probed.html"
    copy.write_text(text.replace("</body>\n</html>", AFTER % script), "utf-8")
    command = [*chromium(scratch), "--virtual-time-budget=20000", "--dump-dom", copy.as_uri()]
    done = subprocess.run(command, capture_output=True, timeout=600)
    answers = re.findall(r"<samp>(.*?)</samp>", done.stdout.decode(), re.DOTALL)
    assert answers, done.stderr.decode()[-2000:]
    answer = json.loads(html.unescape(answers[-1]))
    assert answer["errors"] == []
    return answer["found"]
