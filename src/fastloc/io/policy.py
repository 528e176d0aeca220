"""What becomes of records that cannot be used, and how ambiguous text is read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import EVENTS, PICKS
from fastloc.catalog.table import UNNAMED, Column, Piece, Screen, Table, Text, encoded
from fastloc.errors import InputError
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.settings.reading import Reading

_SKIPPED_SHOWN = 3


@dataclass
class Policy:
    """One serves all the files of a run, and keeps the account of what they held that was not read."""

    options: Reading = field(default_factory=Reading)
    vp_vs: float | None = None  # for a model that has no S speeds
    skipped: list[tuple[str, str]] = field(default_factory=list)  # place and cause
    passed_over: Counter[str] = field(default_factory=Counter)  # sound records that are no picks, by what they are

    def reject(self, where: str, cause: str) -> None:
        if not self.options.skip_bad:
            raise InputError(f"{where}: {cause}")
        self.skipped.append((where, cause))

    def table(self, columns: dict[str, Column], source: object, where: Callable[[int], str], n_rows: int) -> Table:
        """A table whose faulty rows are dealt with by this policy."""
        screen = Screen(np.zeros(n_rows, bool), self.reject) if self.options.skip_bad else None
        return Table(columns, str(source), where, screen)

    def account(self, team: Team, heading: str = "") -> dict[str, Column]:
        """Tell the user what was left out, and give the table of skipped records. Every rank takes part."""
        for kind, count in sorted(sum(team.share(self.passed_over), Counter[str]()).items()):
            log.warning("%sleft out: %s %s", heading, f"{count:,}", kind)
        # Every rank reads the stations, and so meets their faults.
        faults = sorted((*_file_and_line(where), cause) for where, cause in set().union(*team.share(self.skipped)))
        if faults:
            examples = "".join(f"\n  {file}:{line}: {cause}" for file, line, cause in faults[:_SKIPPED_SHOWN])
            log.warning("skipped %s bad records, starting with%s", f"{len(faults):,}", examples)
        files, lines, causes = ([fault[part] for fault in faults] for part in range(3))
        return {"file": _text(files), "line": np.array(lines, np.int64), "cause": _text(causes)}


def _text(values: list) -> Text:
    codes: dict[str, int] = {}
    rows = np.array([codes.setdefault(value, len(codes)) for value in values], np.int32)
    return Text.of(rows, (value.encode(errors="replace") for value in codes))


def _file_and_line(where: str) -> tuple[str, int]:
    found = re.fullmatch(r"(.*), (?:line|row|index) (\d+)", where, re.DOTALL)
    return (found[1], int(found[2])) if found else (where, 0)


def bulletin_piece(events: Table, picks: Table, event: NDArray[np.integer], names: Sequence[bytes] = ()) -> Piece:
    """Check and join events and their picks. `event` is each pick's row of `events`.

    An event with no id gets its entry in `names`, which need not be distinct, or else a number.
    """
    ids = events.array("event_id", b"").tolist()
    unnamed = [row for row, id_ in enumerate(ids) if not id_]
    for number, row in enumerate(unnamed):
        ids[row] = UNNAMED + b"%d" % number
    events.columns.pop("event_id", None)
    events = Table({"event_id": encoded(ids), **events.columns}, events.source, events.where, events.screen)
    EVENTS.check(events)
    if events.screen is not None:
        picks.refuse(events.screen.is_bad[event], "the pick belongs to an event that was skipped")
    columns = {"event_id": Text(event, events.array("event_id")), **picks.columns}
    picks = PICKS.check(Table(columns, picks.source, picks.where, picks.screen))
    return Piece((), picks.sound(), events.sound(), tuple(names[row] if names else b"" for row in unnamed))
