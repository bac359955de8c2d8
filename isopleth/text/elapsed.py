"""Times that programs store as a count since a first day of their own."""

import re
from datetime import datetime, timedelta

# Each but the first is the format that Stata gives such a variable.
ELAPSED_FORMATS = ("spreadsheet", "%tc", "%tC", "%td", "%tw", "%tm", "%tq", "%th")
_NUMBER = re.compile(r"-?\d{1,15}(\.\d{0,20})?", re.ASCII)
_SPREADSHEET_START, _STATA_START = datetime(1899, 12, 30), datetime(1960, 1, 1)
_PARTS_A_YEAR = {"%tw": 52, "%tm": 12, "%tq": 4, "%th": 2}
_SECONDS = {"spreadsheet": 86_400, "%td": 86_400, "%tc": 0.001, "%tC": 0.001}


def spelled_out(text: str, time_format: str) -> str:
    """A count as the text of its date or period. Any other text is left as it is."""
    if not _NUMBER.fullmatch(text):
        return text
    if time_format in _PARTS_A_YEAR:
        years, part = divmod(int(float(text) // 1), _PARTS_A_YEAR[time_format])
        return f"{_STATA_START.year + years}{time_format[-1]}{part + 1}"
    start = _SPREADSHEET_START if time_format == "spreadsheet" else _STATA_START
    try:
        # To the minute, which absorbs the rounding of a fraction and the leap seconds that %tC counts.
        moment = start + timedelta(minutes=round(float(text) * _SECONDS[time_format] / 60))
    except OverflowError:
        return text
    return moment.isoformat()
