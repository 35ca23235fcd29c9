"""Starts `stringwatch` as a fork of a process that has done the imports, which are most of a worker's start.

The fork is a process like any other: it runs the command's own `main`, takes signals and exits the usual way.
"""

import gc
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

# Forks share their parent's hash seed. With two parents, a worker's differs from that of the one before.
_turns = itertools.cycle(range(2))


class Forked:
    """As much of `subprocess.Popen` as the tests use. All output goes to `log`."""

    def __init__(self, arguments, log):
        self.args, self._status = arguments, log.with_suffix(".status")
        log.touch()
        order = [arguments, dict(os.environ), str(Path.cwd()), str(log), str(self._status)]
        parent = _parent(next(_turns))
        print(json.dumps(order), file=parent.stdin, flush=True)
        self.pid = int(parent.stdout.readline())

    def poll(self):
        said = self._status.read_text() if self._status.exists() else ""
        return int(said) if said else None

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return status

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _parent(_turn):
    """It ends when its standard input closes. -P keeps this folder's `kafka.py` from hiding the library."""
    command = [sys.executable, "-P", __file__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _warm_up():
    from stringwatch.stages.window import Window

    for module in ("stringwatch.cli.hosting", "stringwatch.agents.service", "river.drift", "river.stats"):
        import_module(module)
    Window().prepare()  # Numba imports most of itself at the first kernel
    gc.freeze()


def _fork_for_each_order():
    """Returns only in a fork, which is then set up as ordered."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if os.fork():
            continue
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        arguments, environment, folder, log, status = json.loads(line)
        if pid := os.fork():  # the test cannot wait for a process that is not its child, so this one does
            try:
                print(pid, flush=True)
                Path(status).write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
            finally:
                os._exit(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(log, os.O_WRONLY), 1)
        os.dup2(1, 2)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.argv = ["stringwatch", *arguments]
        return
    os._exit(0)


if __name__ == "__main__":
    from stringwatch.cli.main import main

    _warm_up()
    _fork_for_each_order()
    main()
