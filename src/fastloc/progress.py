"""How long work tells its caller where it has got to. The library only logs; the command line shows the log."""

import logging

log = logging.getLogger("fastloc")


def report_progress(stage: str, done: float, total: float | None = None, detail: str = "") -> None:
    """Log that `done` of `total` units of `stage` are finished. Call it freely: the display thins the records out."""
    count = f"{done:,.0f}" if total is None else f"{100 * done / max(total, 1):.0f} %"
    log.info("%s: %s%s", stage, count, detail and f", {detail}", extra={"stage": stage, "done": done, "total": total})
