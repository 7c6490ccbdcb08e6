"""A `gridtally demo --serve` in a temporary directory, and the commands that act on it."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class Demo:
    binary: str
    dir: str
    url: str
    links: dict[str, str]
    process: subprocess.Popen[str]

    def run(self, *words: str) -> Any:
        done = subprocess.run([self.binary, *words, "--dir", self.dir, "--json"], capture_output=True, text=True)
        assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
        return json.loads(done.stdout)

    def link(self, account: str) -> str:
        return str(self.run("wallet", "dashboard", "--as", account)["url"])

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(120)


@contextmanager
def served(binary: str, *flags: str) -> Iterator[tuple[Demo, Any]]:
    """The running demo, and the summary that it printed."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [binary, "demo", "--serve", "--json", "--dir", f"{scratch}/community", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout
                summary = json.loads(process.stdout.readline())
                assert "dashboard" in summary, summary
                yield Demo(binary=binary, process=process, **summary["dashboard"]), summary
            finally:
                process.kill()
