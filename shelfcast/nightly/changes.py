"""Notices of what differs from the last night, other than its new sales."""

from shelfcast.nightly.inputs import RunInputs
from shelfcast.nightly.state import Stored
from shelfcast.runtime.notices import Notice


def damage_notice(stored: Stored) -> Notice:
    why = "; ".join(f"{name} {problem}" for name, problem in list(stored.damaged.items())[:3])
    message = (
        f"The stored state is damaged and is rebuilt. Files affected: {len(stored.damaged)} ({why}). "
        f"A copy is kept in {stored.keep_damaged()}."
    )
    return Notice("damaged_state", len(stored.damaged), message)


def change_notices(inputs: RunInputs) -> list[Notice]:
    panel, notices = inputs.panel, []
    if changed := inputs.restated:
        message = f"{changed.series:,} series have restated history, by {changed.share:.2%} of the sales read before."
        notices.append(Notice("restated", changed.series, message))
    if inputs.digest is not None:
        before = set(inputs.digest["series"].to_list())
        now = set(panel.ids)
        if count := len(now - before):
            notices.append(Notice("series_added", count, f"{count:,} series were not in the last night's data."))
        if count := len(before - now):
            message = f"{count:,} series of the last night are no longer in the data, and get no forecast."
            notices.append(Notice("series_removed", count, message))
    return notices
