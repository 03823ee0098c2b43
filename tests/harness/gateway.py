"""Runs `wiresift serve` as a real process."""

import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.harness.ports import free_port

WIRESIFT = [sys.executable, "-m", "wiresift.cli"]
DEADLINE_SECONDS = 60
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(condition, timeout=DEADLINE_SECONDS):
    """Waits until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.02)
    return value


def wiresift(*args, env=None):
    """Runs a command to its end."""
    return subprocess.run(
        [*WIRESIFT, *map(str, args)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=DEADLINE_SECONDS,
    )


class Monitored:
    """Whatever has a `metrics_address`."""

    def http(self, path):
        """The status and the text of a route on the metrics address."""
        try:
            url = f"http://{self.metrics_address}{path}"
            with _direct.open(url, timeout=DEADLINE_SECONDS) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, /, **labels):
        """The sum of the samples called `name` that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


class Gateway(Monitored):
    """Keeps its ports and its data over restarts. `config` is the text of a TOML file."""

    def __init__(self, folder, *args, config="", env=None, host="127.0.0.1"):
        self.folder, self.args, self.config, self.env = folder, args, config, env or {}
        # The ports that follow its own stand for the brokers of a cluster.
        self.host, self.port = host, free_port(5 if "--upstream" in args else 1)
        self.bootstrap = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self.metrics_address = f"127.0.0.1:{free_port()}"
        self.data_dir = folder / "data"
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    def launch(self):
        """Does not wait. Returns the process id."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "wiresift.toml").write_text(self.config)
        command = [
            *(*WIRESIFT, "serve", "--listen", self.bootstrap, "--metrics", self.metrics_address),
            *("--data-dir", self.data_dir, "--config", self.folder / "wiresift.toml", *self.args),
        ]
        with (self.folder / "output.log").open("ab") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=output, env=os.environ | self.env
            )
        return self.process.pid

    def start(self):
        starts = self.output.count("Ready:") if (self.folder / "output.log").exists() else 0
        self.launch()
        try:
            eventually(lambda: self.output.count("Ready:") > starts or not self.running)
            assert self.running, f"the gateway did not start:\n{self.output}"
        except BaseException:
            self.kill()
            raise
        return self

    def wait_ready(self):
        eventually(lambda: self.http("/readyz")[0] == 200)
        return self

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def output(self):
        """Everything that it has logged, over all its starts."""
        return (self.folder / "output.log").read_text(errors="replace")

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(DEADLINE_SECONDS)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        assert self.stop() == 0, self.output
        return self.start()

    def close(self):
        """Stops it, and fails the test if it met a fault of its own."""
        if self.running:
            assert self.stop() == 0, self.output
        assert "Traceback" not in self.output, self.output
