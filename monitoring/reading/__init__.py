"""One general reader for the tables that agencies publish and people save.

    files -> table -> columns, cells, times -> extraction -> series -> stations, assembly

A publisher's layout is only a set of the reader's options, in layouts.toml.
"""

from exceedance.monitoring.reading.reader import read, read_guidance

__all__ = ["read", "read_guidance"]
