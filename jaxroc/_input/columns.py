"""Arrays, lists, series and tables as plain columns, and ids as integer codes."""

import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxroc._arrays import Array, namespace
from jaxroc._messages import no_such_column

if TYPE_CHECKING:
    from narwhals.stable.v2 import Series


Ids: TypeAlias = Sequence[object] | np.ndarray


class Column(NamedTuple):
    values: Array  # anything at all where `missing`
    missing: np.ndarray | None
    name: str | None
    argument: str
    ids: Ids | None = None  # If given, `values` are already codes, of these ids.
    levels: list[object] | None = None  # Of an ordered categorical, in their order.

    def __str__(self) -> str:
        return self.argument if self.name is None else f"{self.argument} ({self.name!r})"


def _wrap(value: Any) -> Any:
    """A narwhals table or series if it is one of those, and otherwise the value itself."""
    if isinstance(value, np.ndarray | jax.Array | list | tuple | range | Mapping | None):
        return value
    import narwhals.stable.v2 as nw

    if type(value).__module__.startswith("pyarrow") and hasattr(value, "null_count"):
        value = value if hasattr(value, "chunks") else sys.modules["pyarrow"].chunked_array([value])
    if type(value).__module__.startswith("pandas") and hasattr(value, "categories"):
        value = sys.modules["pandas"].Series(value)
    return nw.from_native(value, allow_series=True, pass_through=True)


def _is_table(wrapped: object) -> bool:
    return isinstance(wrapped, Mapping) or hasattr(wrapped, "get_column")


def _is_missing(value: object) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def _from_series(series: "Series") -> tuple[np.ndarray, np.ndarray | None]:
    missing = series.is_null().to_numpy().astype(bool) if series.null_count() else None
    known = series if missing is None else series.drop_nulls()
    values = known.to_numpy()
    if missing is None:
        return values, None
    full = np.full(len(missing), values[0] if len(values) else 0, values.dtype)
    full[~missing] = values
    return full, missing


def as_column(value: Any, argument: str, name: str | None = None) -> Column:
    if isinstance(value, Column):
        return value
    value, missing = _wrap(value), None
    if isinstance(value, jax.Array):
        return Column(value, None, name, argument)
    if isinstance(value, list | tuple) and len(value) and namespace(value[0], value[-1]) is jnp:
        return Column(jnp.asarray(value), None, name, argument)
    if hasattr(value, "null_count"):
        name = name if name is not None or value.name in (None, "") else str(value.name)
        array, missing = _from_series(value)
        if sys.modules["narwhals.stable.v2"].is_ordered_categorical(value):
            return Column(
                array, missing, name, argument, levels=value.cat.get_categories().to_list()
            )
    elif isinstance(value, np.ma.MaskedArray):
        array, missing = value.data, np.ma.getmaskarray(value)
    else:
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"{argument} has rows of different lengths.") from None
        if array.dtype.kind in "US" and not isinstance(value, np.ndarray):
            array = np.asarray(value, object)  # NumPy would turn NaN into 'nan', and 1 into '1'.
    if array.dtype.kind in "OT" and not set(map(type, array.flat)) <= {str}:
        absent = np.array([_is_missing(v) for v in array.flat], bool).reshape(array.shape)
        missing = absent if missing is None else missing | absent
        known = array[~missing].tolist()
        if all(isinstance(v, numbers.Real | np.bool_) for v in known):
            array = np.zeros(array.shape, np.asarray(known).dtype)
            array[~missing] = known
    return Column(array, missing, name, argument)


class Source:
    """Finds arguments in the optional table, and checks that all have the same rows."""

    def __init__(self, data: object) -> None:
        self._table = _wrap(data)
        self._first: Column | None = None
        if data is not None and not _is_table(self._table):
            raise TypeError(
                f"data is a {type(data).__name__}. Give a pandas, polars or pyarrow table, or a "
                "dict of columns; collect a lazy table first."
            )

    def _checked(self, column: Column) -> Column:
        if column.values.ndim != 1:
            raise ValueError(
                f"{column} has shape {column.values.shape}. Give one value for each row."
            )
        self._first = self._first or column
        if len(column.values) != len(self._first.values):
            raise ValueError(
                f"{column} has {len(column.values)} rows, but {self._first} has "
                f"{len(self._first.values)}. Give one value for each row."
            )
        return column

    def _lookup(self, table: Any, name: object, argument: str) -> Column:
        if table is None:
            raise ValueError(f"{argument} is the name {name!r}, so pass the table too, as data=.")
        names = list(table) if isinstance(table, Mapping) else table.columns
        if name not in names:
            raise ValueError(f"{argument}: {no_such_column(name, names)}")
        value = table[name] if isinstance(table, Mapping) else table.get_column(name)
        return self._checked(as_column(value, argument, str(name)))

    def one(self, value: object, argument: str) -> Column:
        if isinstance(value, str):
            return self._lookup(self._table, value, argument)
        if (
            self._table is not None
            and isinstance(value, list)
            and value
            and self._lists_columns(value)
        ):
            raise ValueError(
                f"{argument} takes one column, but is a list of {len(value)}. Join them into one."
            )
        return self._checked(as_column(value, argument, None))

    def several(self, value: object, argument: str) -> tuple[list[Column], bool]:
        """The columns of a matrix, a table or a list of names; and whether it was a single one."""
        if isinstance(value, Column):
            return [self._checked(value)], True
        wrapped = _wrap(value)
        if _is_table(wrapped):
            names = wrapped if isinstance(wrapped, Mapping) else wrapped.columns
            return [self._lookup(wrapped, name, argument) for name in names], False
        if isinstance(value, list | tuple) and len(value) and self._lists_columns(value):
            return [self.one(part, argument) for part in value], False
        if isinstance(value, str):
            return [self.one(value, argument)], True
        whole = as_column(value, argument, None)
        if whole.values.ndim != 2:
            return [self._checked(whole)], True
        gaps = [None] * whole.values.shape[1] if whole.missing is None else whole.missing.T
        parts = zip(whole.values.T, gaps, strict=True)
        return [self._checked(Column(*part, None, argument)) for part in parts], False

    def _lists_columns(self, value: list | tuple) -> bool:
        """Whether a list holds names or whole columns, and not one item for each row."""
        if self._first is None:
            return False
        rows = len(self._first.values)
        if isinstance(value[0], Column):
            return True
        if all(isinstance(part, str) for part in value):
            if self._table is None:
                return len(value) != rows and len(value) < 3
            names = self._table if isinstance(self._table, Mapping) else self._table.columns
            return len(value) != rows or all(part in names for part in value)
        return len(value) != rows and all(np.ndim(p) == 1 and len(p) == rows for p in value)


def positions(values: Array, levels: list[object]) -> np.ndarray:
    """Where each value stands among the levels; zero for a placeholder."""
    position = {level: i for i, level in enumerate(levels)}
    return np.array([position.get(value, 0) for value in values.tolist()], int)


def factorize(values: Array, gaps: bool = False) -> tuple[np.ndarray, range | np.ndarray]:
    """Codes, and the sorted distinct values. With `gaps`, some listed values may not occur."""
    values = np.asarray(values)
    if values.dtype.kind in "iu" and len(values):
        low, high = int(values.min()), int(values.max())
        if high - low < len(values) and high < 2**63:
            codes = (
                values
                if low == 0 and values.dtype.itemsize >= 4
                else np.subtract(values, low, dtype=np.int64)
            )
            if gaps:
                return codes, range(low, high + 1)
            seen = np.zeros(high - low + 1, bool)
            seen[codes] = True
            return codes if seen.all() else (np.cumsum(seen) - 1)[codes], np.flatnonzero(seen) + low
    if values.dtype.kind != "O":
        distinct, codes = np.unique(values, return_inverse=True)
        return codes, distinct
    items = values.tolist()
    try:
        ordered = sorted(dict.fromkeys(items))
    except TypeError:
        ordered = sorted(dict.fromkeys(items), key=lambda v: (type(v).__name__, str(v)))
    position = dict(zip(ordered, range(len(ordered)), strict=True))
    codes = np.fromiter(map(position.__getitem__, items), np.int64, len(items))
    return codes, np.fromiter(ordered, object, len(ordered))
