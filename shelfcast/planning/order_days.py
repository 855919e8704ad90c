"""The weekdays on which a series is ordered. A set of them is a number, with a bit for each day from Monday on."""

import re

import numpy as np

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EXAMPLE = "Write weekdays in English, as in 'Mon Thu' or 'Mon-Fri'."


def parse_days(text: str) -> int | None:
    """None where the text is no list of weekdays."""
    days = 0
    for word in re.findall(r"[\w-]+", re.sub(r"\s*(?:[-–]|\bto\b)\s*", "-", text.casefold())):
        ends = [_weekday(name) for name in ("mon-sun" if word == "daily" else word).split("-")]
        if word == "and":
            continue
        if min(ends) < 0:
            return None
        # Mon-Wed-Fri is a list, and Mon-Wed a range.
        named = range(ends[0], ends[0] + (ends[1] - ends[0]) % 7 + 1) if len(ends) == 2 else ends
        days |= sum({1 << day % 7 for day in named})
    return days or None


def wait_after(days: np.ndarray, weekday: int) -> np.ndarray:
    """Days from this weekday to the next of each set: 1 to 7."""
    return 1 + ((days[:, None] >> (weekday + 1 + np.arange(7)) % 7) & 1).argmax(axis=1)


def longest_wait(days: np.ndarray) -> np.ndarray:
    return np.max([wait_after(days, weekday) for weekday in range(7)], axis=0)


def _weekday(name: str) -> int:
    fitting = (day for day, full in enumerate(_WEEKDAYS) if len(name) > 1 and f"{full}s".startswith(name))
    return next(fitting, -1)
