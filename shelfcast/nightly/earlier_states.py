"""The states that earlier runs left, kept in `earlier/RUN` beside the present one so that a rollback can use them."""

from pathlib import Path

from shelfcast.nightly.manifest import CURRENT, readable_manifest
from shelfcast.runtime.files import checksum, link_or_copy, remove

EARLIER = "earlier"


def keep_state(state: Path) -> None:
    """Files are never changed, so hard links serve, and nights that share a fit store it once."""
    manifest = readable_manifest(state / CURRENT)
    if manifest is None or (kept := state.parent / EARLIER / manifest.run).exists():
        return
    partial = kept.with_name(".partial")
    remove(partial)
    for name in [*manifest.files, CURRENT]:
        if (state / name).is_file():
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(state / name, partial / name)
    partial.rename(kept)


def restore_state(home: Path, run: str | None) -> bool:
    """Put this run's state in place. Where it is gone or damaged, leave none and return False. It is safe to repeat."""
    state = home / "state"
    discarded = home / ".state.partial"
    remove(discarded)
    if (present := readable_manifest(state / CURRENT)) and present.run == run:
        return True
    if state.exists():
        state.rename(discarded)
    kept = home / EARLIER / (run or "none")
    manifest = readable_manifest(kept / CURRENT)
    is_whole = manifest is not None and all(checksum(kept / name) == sum_ for name, sum_ in manifest.files.items())
    if is_whole:
        kept.rename(state)
    remove(discarded)
    return is_whole
