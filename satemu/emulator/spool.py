"""A table written to Parquet as it grows, so that a long run takes no more memory."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

ROWS_PER_GROUP = 60_000
CHUNKS_PER_GROUP = 500


class Spool:
    def __init__(self, path: Path, columns: dict[str, Any]) -> None:
        self.path, self.schema = path, pa.schema(columns)
        self._writer = pq.ParquetWriter(path, self.schema)
        self._chunks: list[Any] = []
        self._rows = 0

    def append(self, rows: int, **columns: Any) -> None:
        """Each column is a sequence of `rows`, or one float for all. Others' names are ignored."""
        arrays = [
            pa.repeat(values, rows)
            if isinstance(values := columns[field.name], float)
            else pa.array(values, field.type, from_pandas=True)
            for field in self.schema
        ]
        self._chunks.append(pa.RecordBatch.from_arrays(arrays, schema=self.schema))
        self._rows += rows
        if self._rows >= ROWS_PER_GROUP or len(self._chunks) >= CHUNKS_PER_GROUP:
            self._flush()

    def _flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.Table.from_batches(self._chunks).combine_chunks())
        self._chunks, self._rows = [], 0

    def close(self) -> None:
        self._flush()
        self._writer.close()
