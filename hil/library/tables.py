"""Handing a table to pandas, which sradc does not require."""

from importlib import import_module
from typing import Any


def data_frame(table: object) -> Any:
    """A DataFrame of a list of rows, or of a dict of columns."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("to_pandas needs pandas; run `pip install pandas`") from None
    return pandas.DataFrame(table)
