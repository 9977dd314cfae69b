"""The table's integer model, and the writes that fill it."""

from doublewell.contract.memories import TABLE_INTERVAL, TABLE_INTERVALS, TABLES

ONE = 2**15


def locate(x, scale):
    """The interval, and how far along it x lies."""
    place = max(0, min(x * scale + 2**24, TABLE_INTERVALS * ONE))
    interval = min(place // ONE, TABLE_INTERVALS - 1)
    return interval, place - interval * ONE


def blended(corners, along, share):
    both = along * share // ONE
    weights = (ONE - along - share + both, along - both, share - both, both)
    return sum(corner * weight >> 11 for corner, weight in zip(corners, weights, strict=True))


def table_entries(corners_by_interval):
    return [
        (TABLES.base + table * TABLE_INTERVALS + interval, TABLE_INTERVAL.pack(left=a, right=b))
        for interval, corners in corners_by_interval.items()
        for table, (a, b) in enumerate((corners[:2], corners[2:]))
    ]
