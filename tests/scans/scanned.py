"""Writes arrays as folders of Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def written(folder, data, names=None, files=3, group=170, **columns):
    """NaN becomes null. The files' names sort wrongly as text."""
    data = np.reshape(data, (len(data), -1))
    names = names or [f"s{k}" for k in range(data.shape[1])]
    table = pa.table(
        {**columns, **{name: pa.array(own, from_pandas=True) for name, own in zip(names, data.T, strict=True)}}
    )
    folder.mkdir(exist_ok=True)
    for k, rows in enumerate(np.array_split(np.arange(len(data)), files)):
        pq.write_table(table.take(rows), folder / f"part-{9 + k}.parquet", row_group_size=group)
    return folder
