"""A real `fusdash serve` process on a free loopback port, for tests and benchmarks."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import requests

from fusdash.server.accounts import Accounts

CHECKOUT = Path(__file__).parents[1]
PASSWORD = "a password for tests"
PATIENCE_S = 120


class LiveServer:
    """Use as `with LiveServer(folder, "--demo") as server`. `server.url` ends without a slash.

    After `stop()` or `kill()`, `start()` brings it back on the same port.
    """

    def __init__(self, workspace, *flags, command=(sys.executable, "-m", "fusdash", "serve"), cwd=CHECKOUT):
        self.workspace = Path(workspace)
        self.port = 0
        self.url = None
        self.process = None
        self._command = [*command, "--no-browser", "--workspace", workspace, *flags]
        self._cwd = cwd
        self._scratch = tempfile.TemporaryDirectory(prefix="fusdash-output-", ignore_cleanup_errors=True)
        self._output = Path(self._scratch.name) / "output.txt"

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        if "pytest" in sys.modules or "Traceback" in self.output:  # pytest shows it only beside a failure.
            print(self.output, file=sys.stderr)
        self._scratch.cleanup()

    @property
    def output(self):
        """All that the server has printed and logged since it was last started."""
        return self._output.read_text(encoding="utf-8", errors="replace")

    def start(self):
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                [str(part) for part in (*self._command, "--port", self.port)],
                cwd=self._cwd,
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},  # or each process compiles fusdash anew
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        deadline = time.monotonic() + PATIENCE_S
        while not (found := re.search(r"running at (http://[^:]+:(\d+)\S*)/\s", self.output)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"The server did not start:\n{self.output}")
            time.sleep(0.05)
        self.url, self.port = found[1], int(found[2])
        return self

    def stop(self):
        """Ask the server to end, and return its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def add_user(self, name):
        Accounts(self.workspace).add(name, PASSWORD)

    def session(self, user=None):
        """An HTTP client, signed in as `user` if one is given."""
        client = requests.Session()
        client.trust_env = False
        if user:
            form = {"username": user, "password": PASSWORD}
            assert client.post(f"{self.url}/login", form, allow_redirects=False).status_code == 303
        return client
