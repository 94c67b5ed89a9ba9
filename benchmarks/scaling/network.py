"""A search over separate network hosts with latency, and with one worker cut off in the middle.

    python -m benchmarks network DATA --work WORK [--run human_large] [--delay 5]

The driver, the scheduler and two workers each have a network namespace of their own, on one bridge
that leads nowhere else, and talk over TLS. Each worker's link is delayed by `--delay` ms in both
directions. In the last search, one worker's packets vanish once scoring has begun, while it
lives on and can still write files. The tables must equal those of a local search, byte for byte.

It needs root, and Debian's iproute2, vde-switch and vde-wirefilter. The hosts share this machine's
cores and disk, so it shows what the network costs and what is survived, not a gain from more nodes.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.common import datasets, measure, ours
from peplik.jobs._runtime._jobqueue import _new_credentials

# From a range that is reserved for documentation. No host has a route out of the bridge.
ADDRESSES = {"driver": "192.0.2.1", "scheduler": "192.0.2.2", "w1": "192.0.2.3", "w2": "192.0.2.4"}
WORKERS = ("w1", "w2")
_DEADLINE = 900
_ROUND_TRIP = """import socket, sys, time
start = time.perf_counter()
for _ in range(20):
    with socket.socket() as connection:
        connection.settimeout(5)
        connection.connect_ex((sys.argv[1], 9))
print((time.perf_counter() - start) * 50)"""


class Network:
    """The hosts, and a hub that holds the bridges. All of it ends with `stack`."""

    def __init__(self, stack, folder, delay):
        self._stack, self._folder, self._logs = stack, folder, 0
        for host in ("hub", *ADDRESSES):
            subprocess.run(["ip", "netns", "add", self._name(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", self._name(host)])
        self._ip("hub", "link add lan up type bridge")
        for host, address in ADDRESSES.items():
            self._ip("hub", f"link add {host} up type veth peer name eth0 netns {self._name(host)}")
            for command in (
                f"address add {address}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            ):
                self._ip(host, command)
            if host in WORKERS and delay:
                self._delay(host, delay)
            else:
                self._ip("hub", f"link set {host} master lan")

    def _delay(self, host, delay):
        """Through a pair of taps, since not every kernel has netem."""
        self._ip("hub", f"link add br-{host} up type bridge")
        self._ip("hub", f"link set {host} master br-{host}")
        for tap, bridge in ((f"a-{host}", f"br-{host}"), (f"b-{host}", "lan")):
            self._ip("hub", f"tuntap add {tap} mode tap")
            self._ip("hub", f"link set {tap} up master {bridge}")
        socket = self._folder / f"vde-{host}"
        self.start("hub", "vde_switch", "--hub", "--tap", f"a-{host}", "--sock", socket)
        wait_until((socket / "ctl").exists)
        self.start(
            "hub", "wirefilter", "-v", f"{socket}:tap://b-{host}", "-d", f"{delay}+{delay / 5}"
        )

    def cut_off(self, host):
        """Its link stays up, so nothing tells either side."""
        self._ip("hub", f"link set {host} nomaster")

    def round_trip(self, host):
        command = self.on("scheduler", sys.executable, "-c", _ROUND_TRIP, ADDRESSES[host])
        return float(subprocess.check_output(command))

    def on(self, host, *command):
        return ["ip", "netns", "exec", self._name(host), *map(str, command)]

    def start(self, host, *command):
        self._logs += 1
        with (self._folder / f"{self._logs}-{host}.log").open("wb") as log:
            process = subprocess.Popen(
                self.on(host, *command), stdin=subprocess.PIPE, stdout=log, stderr=log
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)

    def _ip(self, host, command):
        subprocess.run(["ip", "-n", self._name(host), *command.split()], check=True)

    def _name(self, host):
        return f"peplik-{os.getpid()}-{host}"


def wait_until(condition):
    deadline = time.monotonic() + _DEADLINE
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"nothing happened within {_DEADLINE} s")
        time.sleep(0.05)


def start_cluster(network, folder):
    """The flags that reach it."""
    _new_credentials(folder)
    certificate, file = folder / "certificate.pem", folder / "scheduler.json"
    flags = [
        "--tls-ca-file",
        certificate,
        "--tls-cert",
        certificate,
        "--tls-key",
        folder / "key.pem",
    ]
    flags += ["--scheduler-file", file]

    def dask(role, host, *options):
        own = ["--host", ADDRESSES[host], "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        module = f"distributed.cli.dask_{role}"
        network.start(
            host, sys.executable, "-m", module, "--protocol", "tls", *flags, *own, *options
        )

    dask("scheduler", "scheduler")
    wait_until(file.exists)
    for host in WORKERS:
        one_core = ["--nthreads", 1, "--no-nanny", "--memory-limit", 0]
        dask("worker", host, *one_core, "--local-directory", folder)
    logs = [next(folder.glob(f"*-{host}.log")) for host in WORKERS]
    wait_until(lambda: all("Registered to" in log.read_text() for log in logs))
    return flags


def tables_of(out):
    return [(out / f"{table}.parquet").read_bytes() for table in ("psms", "peptides", "proteins")]


def on_hosts(search, folder, delay, cut):
    """The search's cost, a worker's round trip in ms, and what happened to the cut."""
    with contextlib.ExitStack() as stack:
        network, out = Network(stack, folder, delay), folder / "out"
        flags, trip, parts = start_cluster(network, folder), network.round_trip("w1"), []

        def cut_once_scoring():
            wait_until(lambda: len(list(out.glob(".peplik/*/parts/*.ranked"))) >= 2)
            network.cut_off("w2")
            parts.append(len(list(out.glob(".peplik/*/parts/*.ranked"))))

        command = network.on("driver", "timeout", _DEADLINE, *search, *flags)
        measure.run([*command, "--out", folder / "warm-up"])  # Workers load their kernels.
        if cut:
            threading.Thread(target=cut_once_scoring, daemon=True).start()
        cost, _ = measure.run([*command, "--out", out])
    record = json.loads((out / "run.json").read_text())
    if cut and (not parts or record["cores"] != 1):
        raise SystemExit("the search ended before the worker was missed: take a larger run")
    return cost, trip, f"after {parts[0]} of {record['tasks']['Scoring']} parts" if cut else "no"


def main():
    parser = datasets.parser(__doc__, runs=False)
    parser.add_argument("--run", choices=datasets.NAMES, default="human_large")
    parser.add_argument("--delay", type=float, default=5, help="in ms, each way")
    options = parser.parse_args()
    run = datasets.load(options.run, options.data, options.work)
    search = [ours.COMMAND, "search", *run.files, "--fasta", run.fasta, *run.flags()]
    search += ["--cache-dir", options.work / "cache"]
    options.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.work) as scratch:
        for name in ("warm-up", "local"):
            local, _ = measure.run([*search, "--workers", 2, "--out", Path(scratch, name)])
        rows = [["Two local workers", "", "no", f"{local.wall:.1f}", "1.00", ""]]
        for number, case in enumerate([(0, False), (options.delay, False), (options.delay, True)]):
            folder = Path(scratch, str(number))
            folder.mkdir()
            cost, trip, cut = on_hosts(search, folder, *case)
            same = tables_of(folder / "out") == tables_of(Path(scratch, "local"))
            times = [f"{cost.wall:.1f}", f"{cost.wall / local.wall:.2f}"]
            rows.append(["Two hosts", f"{trip:.1f}", cut, *times, "same" if same else "DIFFERENT"])
    header = ["Workers", "Round trip (ms)", "One cut off", "Wall (s)", "Of local", "Tables"]
    measure.print_table(f"{run.name} across network namespaces", header, rows)
    return int(any(row[-1] == "DIFFERENT" for row in rows))
