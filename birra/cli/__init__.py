"""The command line: arguments and display, and the demo, which only strings commands together.

Commands import what they need when they run, so that `birra --help` does not wait for numpy or numba.
"""

import gc
import os
import signal
import sys
import threading

from birra._support.errors import BirraError

_AFTER_FINALIZER_S = 0.05
# From glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python ignores a Ctrl-C that comes while a finalizer runs, as it would one that was raised here."""
    if not issubclass(ignored.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(ignored)
        return
    later = threading.Timer(_AFTER_FINALIZER_S, os.kill, (os.getpid(), signal.SIGTERM))
    later.daemon = True
    later.start()


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of numpy's temporary arrays. Getting it afresh takes a tenth of a retrieval."""
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)


def main() -> None:
    # birra runs its own threads. This must be set before numpy starts a pool, and worker processes inherit it.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A batch system's request to stop cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again

    # The imports make many objects and little garbage, which the collector would search again and again.
    gc.set_threshold(100_000)
    _keep_freed_memory()

    from birra.cli import display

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
