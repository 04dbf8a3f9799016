"""A result's tables as pandas DataFrames."""

from datetime import datetime
from typing import Any

from gridclear.export import Document, table


def frame(result: Document, name: str) -> Any:
    """With the columns of the CSV file. Timestamps are in UTC if the clocks change, since a column has one zone."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError('result.table needs pandas: pip install pandas, or gridclear\'s extra "pandas"') from error
    found = table(result, name)
    data = pandas.DataFrame(list(found.rows), columns=list(found.header))
    if "timestamp" in data:
        offsets = {datetime.fromisoformat(time).utcoffset() for time in result["timestamps"]}
        data["timestamp"] = pandas.to_datetime(data["timestamp"], format="ISO8601", utc=len(offsets) > 1)
    return data
