"""`mousse run` as a child process, just as a user would start it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bytewax_mousse.errors import RunError

_STOP_SECONDS = 20


@dataclass(frozen=True, slots=True)
class Service:
    process: subprocess.Popen[bytes]
    log: Path

    def check(self) -> None:
        if self.process.poll() is not None:
            raise self.failure(f"ended with status {self.process.returncode}")

    def failure(self, what: str) -> RunError:
        last_lines = self.log.read_text(errors="replace").splitlines()[-15:]
        return RunError("\n".join([f"the demo's `mousse run` {what}. Its log ends:", *last_lines]))

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.process.kill()
            self.process.wait()


@contextmanager
def running_service(
    brokers: str, properties: Mapping[str, str], topic: str, name: str, settings: str
) -> Iterator[Service]:
    """Run the service with these `settings`, which are TOML, and a temporary state folder.

    The user's `MOUSSE_*` variables are ignored.
    """
    environment = {key: text for key, text in os.environ.items() if not key.startswith("MOUSSE_")}
    for key, text in properties.items():  # Secrets must not stand on a command line.
        environment[f"MOUSSE_KAFKA_{key.replace('_', '__').replace('.', '_').upper()}"] = text
    environment["MOUSSE_METRICS_PORT"] = "0"
    with tempfile.TemporaryDirectory(prefix="mousse-demo-") as folder:
        log = Path(folder) / "log"
        (config := Path(folder) / "mousse.toml").write_text(settings)
        command = [sys.executable, "-P", "-m", "bytewax_mousse", "run", str(config), "-b", brokers]
        command += ["--topic", topic, "--name", name, "--state-dir", str(Path(folder) / "state")]
        with log.open("wb") as file:
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        service = Service(process, log)
        try:
            yield service
        finally:
            service.stop()
