"""The one way in for tables: those of polars and Arrow become pandas', and labels get pandas' plain types."""

import sys
from collections import Counter
from importlib.util import find_spec
from typing import Any

from .errors import DataError


def is_a(given: Any, library: str, kind: str) -> bool:
    """Without importing the library."""
    return library in sys.modules and isinstance(given, getattr(sys.modules[library], kind, ()))


def from_columnar(given: Any) -> Any:
    """A DataFrame for a table of polars, or one with Arrow's interfaces; a Series for such a column; or else None."""
    if is_a(given, "pandas", "DataFrame") or is_a(given, "pandas", "Series"):
        return None
    if is_a(given, "polars", "LazyFrame") or is_a(given, "polars", "DataFrame") or is_a(given, "polars", "Series"):
        convert = _from_polars
    elif not (hasattr(given, "__arrow_c_stream__") or hasattr(given, "__arrow_c_array__")):
        return None
    elif find_spec("pyarrow"):
        convert = _from_arrow
    else:
        raise DataError(f"Reading a {type(given).__name__} needs pyarrow. Run 'pip install pyarrow'.")
    try:
        return convert(given)
    except (DataError, MemoryError):
        raise
    except Exception as problem:  # A query or a stream runs only now, and can raise anything.
        raise DataError(f"The {type(given).__name__} cannot be read: {problem}") from problem


def plain_labels(labels: Any) -> Any:
    """A pandas index that is neither categorical nor of an Arrow type, with the same labels and zone."""
    import pandas as pd

    if isinstance(labels, pd.CategoricalIndex):
        categories = plain_labels(labels.categories)
        fill = {"allow_fill": True, "fill_value": float("nan")} if labels.hasnans else {}
        categories = categories.astype(object) if fill else categories
        return categories.take(labels.codes, **fill).rename(labels.name)
    if isinstance(labels.dtype, pd.ArrowDtype):
        import pyarrow as pa

        return plain_labels(pd.Index(pa.array(labels.array).to_pandas(date_as_object=False)).rename(labels.name))
    return labels


def require_distinct(names: Any) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise DataError(f"The table has {count} columns named {name!r}. Give each a name of its own.")


def _from_polars(given: Any) -> Any:
    import pandas as pd

    if is_a(given, "polars", "Series"):
        return pd.Series(_polars_column(given), name=given.name or None)
    table = given.collect() if is_a(given, "polars", "LazyFrame") else given
    return pd.DataFrame({column.name: _polars_column(column) for column in table.get_columns()})


def _polars_column(column: Any) -> Any:
    """polars' own conversion needs pyarrow."""
    import pandas as pd

    if column.dtype.is_nested() or str(column.dtype).endswith("Int128"):  # numpy has no such types.
        return pd.Series(column.to_list(), dtype=object)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_numpy()


def _from_arrow(given: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    if not isinstance(given, pa.Table | pa.RecordBatch):
        # A table of any other maker comes as one column of structs.
        given = pa.chunked_array(given) if hasattr(given, "__arrow_c_stream__") else pa.chunked_array([pa.array(given)])
        if not pa.types.is_struct(given.type):
            return given.to_pandas(date_as_object=False)
        given = pa.Table.from_arrays(given.flatten(), [field.name for field in given.type])
    require_distinct(given.column_names)
    frame = given.to_pandas(date_as_object=False)
    # A table that came from pandas has its index back. Mere row numbers are no labels.
    is_numbered = frame.index.names == [None] and isinstance(frame.index, pd.RangeIndex)
    return frame.reset_index(drop=True) if is_numbered else frame
