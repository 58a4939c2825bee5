"""Dates and times of day, as seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats, shown

LONGEST_STAMP = 72
_DAY = 86_400
_STAMP = re.compile(
    r"(?:(?P<day>.*?\w)(?:[T_-]|,?\s+))??"
    r"(?P<hour>\d{1,2})(?P<mark>[:.-])(?P<minute>[0-5]\d)(?P=mark)(?P<second>[0-5]\d(?:[.,]\d+)?)"
    r"\s*(?:(?P<half>[AP])\.?M\b\.?)?"
    r"\s*(?:(?:UTC|GMT)?(?P<sign>[-+])(?P<zone>\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"\s*[(\[]?(?P<name>[A-Z][A-Z_/. ]*?)?[)\]]?(?P<year> \d{4})?",
    re.I,
)
_LOOKS_DATED = re.compile(
    r"\d:\d\d|\d{1,4}([-./])\w{1,9}\1\d{2,4}(?![\d.,])|\d{4}\.\d\d\.\d\d|\d+ [a-z]{3,9} \d{4}", re.I
)
_ORDERS = [
    order.replace("%Y", year).replace("%m", month)
    for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y")
    for year in ("%Y", "%y")
    for month in ("%m", "%b", "%B")
] + ["%Y%m%d"]
_WINTER_NAMES = {"BST": "GMT", "IST": "GMT", "WEST": "WET", "CEST": "CET", "EEST": "EET", "MESZ": "MEZ"}


def looks_dated(cell: str) -> bool:
    return len(cell) < LONGEST_STAMP and bool(_LOOKS_DATED.search(cell))


class Clock:
    """Parses one column of timestamps. The order of day and month is decided only when all rows have been read."""

    def __init__(self) -> None:
        self._days: dict[tuple[str, str], int] = {}  # by the date and the zone's name
        self._first_lines: list[int] = []
        self._day_of_row: list[NDArray[np.int32]] = []

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Return each timestamp as the seconds since its own midnight."""
        read = np.array([self._stamp(cell.strip(), line) for cell, line in zip(cells, lines, strict=True)])
        days, seconds = read.reshape(-1, 2).T
        self._day_of_row.append(days.astype(np.int32))
        return seconds

    def read_aligned(self, cells: NDArray[np.str_], lines: NDArray[np.int32]) -> Floats | None:
        """Parse timestamps as `read` does, but faster, by parsing each distinct minute only once.

        Return None unless the seconds are at the same position in all cells.
        """
        codes = np.array(cells).view(np.int32).reshape(len(cells), -1)
        if codes[:, -1].any() or not (first := _STAMP.fullmatch(cells[0].strip())):  # A full cell may have been cut.
            return None
        start, stop = (place + cells[0].index(first[0]) for place in first.span("second"))
        places = [place for place in range(start, stop) if place != start + 2]
        digits = codes[:, places] - ord("0")
        if digits.min() < 0 or digits.max() > 9 or digits[:, 0].max() > 5:
            return None
        codes[:, places] = ord("0")
        fresh = np.append(True, (codes[1:] != codes[:-1]).any(axis=1))
        minutes = codes[fresh].view(cells.dtype).ravel().tolist()
        shape = re.sub(r"\d", "0", minutes[0])
        if any(re.sub(r"\d", "0", minute) != shape for minute in minutes):
            return None
        minute_of_row = np.cumsum(fresh) - 1
        try:
            seconds = self.read(minutes, lines[fresh].tolist())[minute_of_row]
        except ValueError:  # `read` names the fault, with the cell as it was written.
            return None
        self._day_of_row[-1] = self._day_of_row[-1][minute_of_row]
        return seconds + digits @ 10.0 ** (1 - np.arange(len(places)))

    def _stamp(self, cell: str, line: int) -> tuple[int, float]:
        """Return the index of a timestamp's day, and its seconds since that day's midnight."""
        stamp = _STAMP.fullmatch(cell) if len(cell) < LONGEST_STAMP else None
        # With no date before it, 21.11.19 is a date itself.
        if not stamp or int(stamp["hour"]) > 23 or not (stamp["day"] or stamp["mark"] == ":"):
            advice = " A spreadsheet drops the seconds unless the cell's format shows them." if ":" in cell else ""
            raise ValueError(
                f"line {line}: expected a time with seconds, such as 2019-11-21 10:20:17, got {shown(cell)}.{advice}"
            )
        name = "" if stamp["sign"] else (stamp["name"] or "").upper()
        name = "GMT" if name in ("Z", "UTC") else name
        day = self._days.setdefault(((stamp["day"] or "") + (stamp["year"] or ""), name), len(self._days))
        if day == len(self._first_lines):
            self._first_lines.append(line)
        hour = int(stamp["hour"])
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"].upper() == "P")
        minutes = 60 * hour + int(stamp["minute"])
        if stamp["sign"]:
            minutes -= int(stamp["sign"] + "1") * (60 * int(stamp["zone"]) + int(stamp["zone_minutes"] or 0))
        return day, 60 * minutes + float(stamp["second"].replace(",", "."))

    def with_days(self, seconds: Floats) -> Floats:
        """Convert all results of `read` to seconds since the first day's midnight."""
        dates: dict[str, int] = {}
        for (date, _), line in zip(self._days, self._first_lines, strict=True):
            dates.setdefault(date, line)
        number = dict(zip(dates, _day_numbers(dates), strict=True))
        midnights = _DAY * np.array([number[date] for date, _ in self._days]) - 3600 * self._summer_time()
        seconds = seconds + midnights[np.concatenate(self._day_of_row)]
        return np.unwrap(seconds, period=_DAY, discont=_DAY - 3600) if list(dates) == [""] else seconds

    def _summer_time(self) -> NDArray[np.bool_]:
        """Return a mask of the days whose time zone is a daylight saving time.

        Raise a ValueError if the column's time zone changes, other than between standard and daylight saving time.
        """
        names = [name for _, name in self._days]
        winter = [_WINTER_NAMES.get(name, re.sub("DT$", "ST", name).replace("DAYLIGHT", "STANDARD")) for name in names]
        for name, zone, line in zip(names, winter, self._first_lines, strict=True):
            if name and zone != next(filter(None, winter)):
                raise ValueError(f"line {line}: the time zone changes to {shown(name)}. Write offsets, such as +01:00.")
        return np.array(names) != np.array(winter)


def _day_numbers(first_lines: dict[str, int]) -> tuple[int, ...]:
    """Return each date as the days since the first."""
    if len(first_lines) == 1:
        return (0,)
    readings: dict[str, list[int]] = {order: [] for order in _ORDERS}
    for day, line in first_lines.items():
        dates = _dates(day)
        readings = {order: [*days, dates[order]] for order, days in readings.items() if order in dates}
        if not readings:
            raise ValueError(f"line {line}: cannot read {shown(day)} as a date like the others. Use 2019-11-21.")
    elapsed = {tuple(day - days[0] for day in days) for days in readings.values()}
    if len(elapsed) > 1:  # A log that runs past midnight moves on by a day, and not by a month.
        elapsed = {days for days in elapsed if days == tuple(range(len(days)))}
    if len(elapsed) != 1:
        day, line = list(first_lines.items())[1]
        raise ValueError(
            f"line {line}: in {shown(day)} the day or the month could come first. Write dates as 2019-11-21."
        )
    return elapsed.pop()


def _dates(day: str) -> dict[str, int]:
    """Return a dict from each date format that can parse `day` to the resulting date's ordinal number."""
    fields = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]* ", "", " ".join(re.findall(r"[^\W_]+", day.lower())))
    dates = {}
    for order in _ORDERS:
        with suppress(ValueError):
            dates[order] = datetime.strptime(fields, order).toordinal()
    return dates
