"""Which rows of a matrix (rows × periods) are the sum of others."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

# Wider forgives more rounding in a report's figures, but lets more rows agree by chance.
_TOLERANCE = 0.002
# The log of the odds against a chance agreement, beyond the number of rows that could have had one.
_EVIDENCE = 12.0
# A search among all subsets takes a least-squares fit for each row, and needs periods enough to tell them apart.
_MOST_SCATTERED, _LEAST_PERIODS = 100, 12


def is_sum(whole: np.ndarray, parts: np.ndarray, n_rows: int, is_labelled: bool) -> bool:
    """Whether `whole` equals `parts` in every period, and chance cannot explain that. A label such as Total helps."""
    size = np.abs(whole)
    error = np.abs(whole - parts)
    if not size.any() or error.sum() > _TOLERANCE * size.sum() or (error > 10 * _TOLERANCE * size + 1e-6).any():
        return False
    return is_labelled or (len(np.unique(whole)) > 3 and bool(_is_telling(whole, n_rows)))


def _is_telling(values: np.ndarray, n_rows: int) -> np.ndarray:
    """Two Poisson counts with mean v are equal about once in sqrt(4 pi v) times, and smooth figures once in twenty."""
    evidence = np.minimum(0.5 * np.log1p(4 * np.pi * np.abs(values)), 3.0).sum(axis=-1)
    return evidence > _EVIDENCE + math.log(n_rows)


def total_row(values: np.ndarray, is_labelled: np.ndarray) -> int | None:
    """The row that is the sum of all the others, in whatever order they stand."""
    largest = int(np.argmax(values.sum(axis=1) * (1 + _TOLERANCE * is_labelled)))
    others = np.delete(values, largest, axis=0)
    if not is_labelled[largest] and not _vary_apart(others):
        return None
    return largest if is_sum(values[largest], others.sum(axis=0), 1, bool(is_labelled[largest])) else None


def scattered_sums(values: np.ndarray, is_labelled: np.ndarray) -> list[int]:
    """The rows that are the sum of some others, in whatever order they stand: regions among their stores."""
    if not 4 <= len(values) <= _MOST_SCATTERED or values.shape[1] < _LEAST_PERIODS:
        return []
    from scipy.optimize import nnls

    parts: list[int] = []
    wholes: list[int] = []
    for row in np.argsort(values.sum(axis=1), kind="stable").tolist():
        members = values[:0]
        if len(parts) > 1:
            weights, _ = nnls(values[parts].T, values[row], maxiter=50 * len(parts))
            members = values[parts][weights > 0.5]
        # Any few rows could have been chosen, so chance has many more tries than with neighbours.
        tries = math.comb(len(values), len(members))
        if _vary_apart(members) and is_sum(values[row], members.sum(axis=0), tries, bool(is_labelled[row])):
            wholes.append(row)
        else:
            parts.append(row)
    return wholes


def outline(values: np.ndarray, is_labelled: np.ndarray) -> np.ndarray:
    """Per row, the subtotal that it belongs to, or -1. A subtotal stands just above or just below its rows."""
    parents = np.full(len(values), -1)
    # Groups may be headed by their subtotal while the grand total stands at the foot.
    for _ in range(2):
        tops = np.flatnonzero(parents < 0)
        scans = [(rows, _scan(values[rows], is_labelled[rows], False)) for rows in (tops[::-1], tops)]
        if not any((links >= 0).any() for _, links in scans):
            break
        scans += [(rows, _scan(values[rows], is_labelled[rows], True)) for rows in (tops[::-1], tops)]
        rows, links = max(scans, key=lambda scan: _merit(scan[1]))
        parents[rows[links >= 0]] = rows[links[links >= 0]]
    return parents


def _merit(links: np.ndarray) -> tuple[int, int]:
    """The groups of several rows, and then the fewest rows outside any group."""
    sizes = np.bincount(links[links >= 0], minlength=len(links))
    return int((sizes > 1).sum()), -int(((links < 0) & (sizes == 0)).sum())


def _scan(values: np.ndarray, is_labelled: np.ndarray, allows_one: bool) -> np.ndarray:
    """Each row is tried as the sum of the open rows just before it, which it then closes."""
    links = np.full(len(values), -1)
    open_rows: list[int] = []
    # A sum of rows is also the sum of their totals, and of their checksums, which are far quicker to compare.
    checksums = (values * np.random.default_rng(0).choice([-1.0, 1.0], values.shape[1])).sum(axis=1).tolist()
    running_totals, running_checksums = [0.0], [0.0]
    may_be_sum = (is_labelled | _is_telling(values, len(values))).tolist()
    for row, (total, checksum) in enumerate(zip(values.sum(axis=1).tolist(), checksums, strict=True)):
        rest = running_totals[-1] - total
        slack = _TOLERANCE * total
        first = last = 0
        if may_be_sum[row] and total > 0:
            first = bisect_left(running_totals, rest - slack)
            last = bisect_right(running_totals, rest + slack)
        for start in range(first, min(last, len(open_rows))):
            if abs(running_checksums[-1] - running_checksums[start] - checksum) > slack:
                continue
            members = values[open_rows[start:]]
            is_match = is_sum(values[row], members.sum(axis=0), len(values), bool(is_labelled[row]))
            if is_match and (allows_one or _vary_apart(members) or (is_labelled[row] and len(members) > 1)):
                links[open_rows[start:]] = row
                del open_rows[start:], running_totals[start + 1 :], running_checksums[start + 1 :]
            # Rows of zeros give the same sums many times over.
            if is_match or running_totals[start] == running_totals[last - 1]:
                break
        running_totals.append(running_totals[-1] + total)
        running_checksums.append(running_checksums[-1] + checksum)
        open_rows.append(row)
    return links


def _vary_apart(rows: np.ndarray) -> bool:
    """Whether there are two rows that are not multiples of one another. A copy of a series is not its subtotal."""
    rows = rows[rows.sum(axis=1) > 0]
    shares = rows / rows.sum(axis=1, keepdims=True)
    return len(rows) > 1 and not np.allclose(shares, shares[0], rtol=1e-4)
