"""The times of a table: which columns hold them, in one column, several or one for each time, and their axis."""

from isopleth.inputs.times.rows import (
    NO_TIME,
    RowTimes,
    drop_untimed,
    read_known_times,
    read_time_column,
    read_times,
    time_columns,
    warn_of_pooled_times,
)

__all__ = [
    "NO_TIME",
    "RowTimes",
    "drop_untimed",
    "read_known_times",
    "read_time_column",
    "read_times",
    "time_columns",
    "warn_of_pooled_times",
]
