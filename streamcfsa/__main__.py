"""The command's entry. It imports nothing heavy until Ctrl-C is taken care of."""

import signal
import sys

# As shells report a command that Ctrl-C ended.
INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    presses: list[int] = []

    def interrupt(number: int, _: object) -> None:
        presses.append(number)
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that comes within a finaliser, and imports run many."""
        if lost.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(lost)
            return
        import threading

        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = raise_again
    try:
        from streamcfsa.cli import app

        app.main()
    except (KeyboardInterrupt, Exception):
        # A compiled library that is interrupted while it loads raises an error of its own.
        if not presses:
            raise
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
