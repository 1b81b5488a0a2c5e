"""The command line: arguments and display, and the demo, which only strings commands together.

Commands import what they need when they run, so that `birra --help` does not wait for numpy or numba.
"""

import gc
import os
import signal
import sys
import threading

from birra._support.errors import BirraError

# A round figure: the time in which a finalizer is sure to have ended.
_AFTER_FINALIZER_S = 0.05


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Repeat a Ctrl-C that came while a finalizer ran, where Python ignores every exception.

    Python would also ignore an exception that this hook raised, so a timer sends a signal a moment later.
    """
    if not issubclass(ignored.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(ignored)
        return
    timer = threading.Timer(_AFTER_FINALIZER_S, os.kill, (os.getpid(), signal.SIGTERM))
    timer.daemon = True
    timer.start()


def main() -> None:
    """Run the command. The exit status is 2 for a `BirraError`, and 130 after Ctrl-C or SIGTERM."""
    # birra has threads of its own. These must be set before numpy starts a pool. Worker processes inherit them.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A batch system's request to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again

    # The imports make many objects and little garbage, which the collector would search again and again.
    gc.set_threshold(100_000)

    from birra.cli import display, heap

    heap.keep_freed_memory()
    display.start()
    try:
        from birra.cli.app import app

        app(prog_name="birra")
    except KeyboardInterrupt:  # Before typer is there to catch it.
        sys.exit(130)
    except BirraError as error:
        display.error(str(error))
        sys.exit(2)
    finally:
        gc.freeze()  # Every file is closed. Collecting the libraries' objects would only delay the exit.
