"""What the commands that last share: their log, and how they are stopped."""

import logging
import signal
import threading


def log_with_times() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("stringwatch").setLevel(logging.INFO)


def stop_on_signals(stop: threading.Event) -> None:
    """The first signal asks for an orderly end. A second does not wait for it."""

    def on_signal(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
