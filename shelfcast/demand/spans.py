"""The lengths of time that the demand stage measures by, in periods."""

from shelfcast.data.calendar import Calendar

_RECENT = {"daily": 56, "weekly": 13, "monthly": 12, "quarterly": 4}


def recent(calendar: Calendar) -> int:
    """How many of the latest periods set the level of a forecast. An older finding is no longer news."""
    return _RECENT[calendar.frequency]


def quarter(calendar: Calendar) -> int:
    return calendar.periods_in(91)


def feast_drift(calendar: Calendar) -> int:
    """How far a feast such as Easter moves from year to year. No monthly cycle is longer."""
    return calendar.periods_in(35)


def longest_change(calendar: Calendar) -> int:
    """A change that lasts this long is the new level, and the members have caught up with it."""
    return max(calendar.periods_in(140), 9)
