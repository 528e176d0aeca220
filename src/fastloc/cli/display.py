"""Showing the library's log on standard error: a line redrawn on a terminal, or timed lines in a batch log."""

import logging
import shutil
import sys
import time

from fastloc.progress import log

_REDRAW_S = 0.1
_BATCH_LINE_S = 10.0
_BAR_WIDTH = 20


class Display(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._is_terminal = sys.stderr.isatty()
        self._started = self._last_shown = time.monotonic()
        self._has_open_line = False

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        stamp = f"[{now - self._started:6.1f} s] "
        if not hasattr(record, "stage"):
            self.clear()
            prefix = "warning: " if record.levelno >= logging.WARNING else stamp
            sys.stderr.write(f"{prefix}{record.getMessage()}\n")
        elif now - self._last_shown < (_REDRAW_S if self._is_terminal else _BATCH_LINE_S):
            return
        elif self._is_terminal:
            line = stamp + _bar(record) + record.getMessage()
            sys.stderr.write(f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}")
            self._has_open_line = True
        else:
            sys.stderr.write(f"{stamp}{record.getMessage()}\n")
        self._last_shown = now
        sys.stderr.flush()

    def clear(self) -> None:
        if self._has_open_line:
            sys.stderr.write("\r\x1b[K")
            self._has_open_line = False


def _bar(record: logging.LogRecord) -> str:
    done, total = record.__dict__["done"], record.__dict__["total"]
    return f"[{'#' * round(_BAR_WIDTH * done / total):<{_BAR_WIDTH}}] " if total else ""


def show_log(is_root: bool) -> Display:
    """Start showing the log. Ranks other than the root stay silent."""
    display = Display()
    log.handlers = [display if is_root else logging.NullHandler()]
    log.setLevel(logging.INFO)
    log.propagate = False
    return display
