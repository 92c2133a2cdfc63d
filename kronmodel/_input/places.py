"""Where a factor's levels lie, for a pattern that decays with distance."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, symmetrized
from .._core.patterns.exponential import Exponential
from .._messages import listed, shown, warn
from .alignment import aligned, in_column_order, level_at, matched
from .axis import Axis
from .frames import as_pandas, is_foreign
from .long_table import LongTable
from .order import is_sorted
from .readings import PLAIN_UNIT, readings_of
from .regressor_screening import warn_of_code
from .table import as_floats

_GIVEN_UNIT = "the units of the {}"
_BY_LABEL = "km.patterns.Exponential({level: position, ...})"


def _of_levels(axis: Axis) -> tuple[Array, str, str]:
    """The positions that the labels tell, their unit, and a doubt."""
    own, about = axis.reading, f"the levels of {shown(axis.name)} ({listed(axis.labels, 4)})"
    if own is not None and own.has_distances:
        doubt = axis.distance_doubt and (
            f"the distances of {about}, and {axis.distance_doubt}. They are taken at "
            f"{listed(own.positions.round(3) - own.positions.min().round(3), 4)}, in {own.unit}. "
            f"Set their coordinates with {_BY_LABEL}."
        )
        return own.positions, own.unit if axis.is_labelled else "levels", doubt
    if not axis.is_off_grid:
        raise ValueError(
            f"Pattern 'exponential' needs distances, and {about} are no numbers or dates. Give "
            f"their coordinates with {_BY_LABEL}."
        )
    doubt = (
        f"the distances of {about}, which are no numbers or dates, and so are taken one apart as "
        f"they stand. Set their coordinates with {_BY_LABEL}."
    )
    is_count = own is not None and np.allclose(np.abs(np.diff(own.positions)), 1)
    return np.arange(len(axis.labels)), "levels", doubt * (not is_count)


def _as_frame(given: Any, name: str) -> Any:
    """A dict becomes a frame, as does a list that holds more than numbers."""
    rows = list(given.values()) if isinstance(given, dict) else given
    if isinstance(rows, list | tuple) and len({np.shape(row) for row in rows}) > 1:
        raise ValueError(
            f"{name} must hold as many numbers for one level as for another, and has "
            f"{listed(sorted({np.size(row) for row in rows}))}. Complete them."
        )
    if isinstance(given, dict):
        return pd.DataFrame.from_dict(given, "index")
    return given.to_frame() if isinstance(given, pd.Series) else given


def _one_row_each(frame: pd.DataFrame, axis: Axis, name: str) -> pd.DataFrame:
    repeated = frame.index.duplicated()
    if repeated.any():
        codes = pd.factorize(frame.index)[0]
        counts = frame.reset_index(drop=True).groupby(codes).nunique().to_numpy()
        if (varying := (counts > 1).any(axis=1)).any() and name == "design":
            raise ValueError(
                f"design needs one value for each level of {shown(axis.name)}, and "
                f"{listed(frame.columns[(counts > 1).any(axis=0)])} differs between observations. "
                "A random slope on such a regressor is not offered, unless it is their own time: "
                "then make that the factor, with structure='covariance' and missing='fiml'."
            )
        if varying.any():
            raise ValueError(
                f"{name} gives levels {listed(frame.index[~repeated][varying])} of "
                f"{shown(axis.name)} more than one position. If each observation has times of its "
                "own, make those the factor, with structure='covariance' and missing='fiml'."
            )
        return frame.groupby(codes).first().set_axis(frame.index[~repeated])
    return frame


def _by_label(frame: pd.DataFrame, axis: Axis, name: str) -> pd.DataFrame:
    """A row for each level. For flat columns their numbers from 0 serve too."""
    if frame.index.nlevels > 1 and axis.name in frame.index.names:
        frame = frame.set_axis(level_at(frame.index, frame.index.names.index(axis.name)))
    for key in (axis.name, frame.index.name):
        if key is not None and key in frame.columns and frame.shape[1] > 1:
            # In a design, the levels themselves are a column like any other.
            frame = frame.set_index(key, drop=name != "design")
    frame = _one_row_each(frame, axis, name)
    if ((places := matched(frame.index, axis.labels)) >= 0).all():
        if not axis.is_labelled and len(frame) > len(axis.labels):
            warn(
                f"The levels of {shown(axis.name)} have no labels, so they get the rows of {name} "
                f"that are labelled 0 to {len(axis.labels) - 1}. Label them with dims.",
                ValueWarning,
            )
        return frame.take(places)
    counts_columns = axis.is_off_grid and set(frame.index) == set(range(len(axis.labels)))
    return frame.sort_index() if counts_columns else aligned(frame, axis.labels, name)


def warn_if_unlabelled(axis: Axis, table: LongTable | None, name: str) -> None:
    """An array was likely made in the order in which the data show the levels."""
    places = (
        axis.places
        if table is None or axis.source == "hand"
        else table.firsts(axis.name, axis.labels)
    )
    if places is not None and not is_sorted(places):
        warn(
            f"{name} has no labels, so it is matched to the levels of {shown(axis.name)} in the "
            f"order {listed(axis.labels)}, and the data have them in another. Label it by level, "
            f"as a DataFrame, or confirm the order with dims={{{shown(axis.name)}: [...]}}.",
            ValueWarning,
        )


def _looks_like_distances(given: Any) -> bool:
    shape = np.shape(given)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        return False
    try:
        values = _whole(as_floats(in_column_order(given, "coordinates"), "coordinates"))
    except ValueError:
        return False
    return bool(not values.diagonal().any() and np.allclose(values, values.T) and values.min() >= 0)


def _whole(matrix: Array) -> Array:
    """A table of distances may leave one half and the diagonal blank."""
    below = np.tri(len(matrix), k=-1, dtype=bool)
    blank = np.isnan(matrix) | (matrix == 0)
    for half in (below, below.T):
        matrix = np.where(half, matrix.T, matrix) if blank[half].all() else matrix
    return np.where(np.eye(len(matrix), dtype=bool) & blank, 0.0, matrix)


def _of_distances(given: Any, axis: Axis, table: LongTable | None) -> Array:
    if isinstance(given, pd.DataFrame) and given.shape[0] == given.shape[1]:
        given = in_column_order(given, "distances")
        places = pd.DataFrame({" place": range(len(given))}, given.columns)
        if (matched(given.columns, axis.labels) < 0).all():
            places = places.set_axis(given.index)
        places = _by_label(places, axis, "distances").to_numpy().ravel()
        matrix = _whole(as_floats(given, "distances"))[np.ix_(places, places)]
    else:
        matrix, size = as_floats(given, "distances"), len(axis.labels)
        matrix = squareform(matrix) if matrix.shape == (size * (size - 1) // 2,) else matrix
        if matrix.shape != (size, size):
            raise ValueError(
                f"distances needs a row and a column for each of the {size} levels of "
                f"{shown(axis.name)}, but has shape {matrix.shape}."
            )
        matrix = _whole(matrix)
        warn_if_unlabelled(axis, table, "distances")
    wrong = ~(np.isfinite(matrix) & (matrix >= 0) & np.isclose(matrix, matrix.T, atol=0))
    wrong |= np.diag(matrix.diagonal() != 0)
    for a, b in np.argwhere(wrong)[:1]:
        raise ValueError(
            "distances must be finite, symmetric, not negative and zero on the diagonal, but "
            f"from {shown(axis.labels[a])} to {shown(axis.labels[b])} it has {matrix[a, b]:g}, "
            f"and back {matrix[b, a]:g}. Correct it."
        )
    return symmetrized(matrix)


def rows_by_level(given: Any, axis: Axis, table: LongTable | None, name: str) -> pd.DataFrame:
    """The argument `name` as a frame with a complete row for each level."""
    given = _as_frame(given, name)
    if table is not None and (by_level := table.by_level(given, axis.name, name)) is not None:
        given = by_level
    if isinstance(given, pd.DataFrame):
        given = _by_label(given, axis, name)
    else:
        warn_if_unlabelled(axis, table, name)
    if np.shape(given)[:1] != (len(axis.labels),) or np.ndim(given) > 2:
        raise ValueError(
            f"{name} needs a row for each of the {len(axis.labels)} levels of "
            f"{shown(axis.name)}, but has shape {np.shape(given)}."
        )
    frame = pd.DataFrame(given if hasattr(given, "shape") else np.array(given, dtype=object))
    frame = frame.set_axis(axis.labels).infer_objects()
    if (lacking := frame.isna().any(axis=1)).any():
        raise ValueError(
            f"{name} is missing (NaN) for levels {listed(frame.index[lacking])} of "
            f"{shown(axis.name)}. Complete it."
        )
    return frame


def _of_coordinates(given: Any, axis: Axis, table: LongTable | None) -> tuple[Array, str]:
    frame = rows_by_level(given, axis, table, "coordinates")
    for column in (own for _, own in frame.items() if own.dtype.kind in "if"):
        warn_of_code("coordinates", column.to_numpy(), None)
    if frame.shape[1] > 1:
        return as_floats(frame, "coordinates"), _GIVEN_UNIT.format("coordinates")
    times = pd.Index(frame.iloc[:, 0]).rename(None)
    found = [own for own in readings_of(times) if own.has_distances]
    if not found or (found[1:] and found[0].dates is not None):
        raise ValueError(
            f"coordinates ({listed(times, 3)}) must be numbers, durations, or dates that all have "
            "a time zone or all have none. Convert them with pd.to_numeric or pd.to_datetime."
        )
    unit = found[0].unit
    return found[0].positions, _GIVEN_UNIT.format("coordinates") if unit == PLAIN_UNIT else unit


def exponential_on(
    axis: Axis,
    table: LongTable | None,
    coordinates: Any = None,
    distances: Any = None,
    nugget: bool = False,
) -> tuple[Exponential, str, str]:
    """The pattern, the unit of its range, and a doubt."""
    if coordinates is not None and distances is not None:
        raise ValueError("Exponential takes coordinates or distances. Leave one out.")
    if nugget and len(axis.labels) < 3:
        raise ValueError(
            f"A nugget needs 3 levels or more, and {shown(axis.name)} has {len(axis.labels)}."
        )
    given = coordinates if distances is None else distances
    given = np.asarray(as_pandas(given)) if is_foreign(given) else as_pandas(given)
    if distances is None and _looks_like_distances(given := _as_frame(given, "coordinates")):
        distances = given
        if not (isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns)):
            warn(
                "coordinates is symmetric with a zero diagonal, so it is taken for distances. "
                "Pass those as Exponential(distances=...). If they are positions, add a column of "
                "zeros.",
                ValueWarning,
            )
    if distances is not None:
        given = pd.DataFrame(given) if isinstance(given, dict) else given
        places = _of_distances(given, axis, table)
        unit, doubt, shared = _GIVEN_UNIT.format("distances"), "", (places == 0).sum(axis=0) > 1
    else:
        places, unit, doubt = (
            _of_levels(axis) if given is None else (*_of_coordinates(given, axis, table), "")
        )
        places = np.array(places, dtype=float).reshape(len(axis.labels), -1)
        if not np.isfinite(places).all():
            raise ValueError(f"The coordinates of {shown(axis.name)} are infinite. Correct them.")
        shared = pd.DataFrame(places).duplicated(keep=False).to_numpy()
    if (shared.any() and not nugget) or not np.ptp(places, axis=0).any():
        raise ValueError(
            f"Levels {listed(axis.labels[shared])} of {shown(axis.name)} have the same "
            "coordinates, and so the correlation 1. Part them, or pass nugget=True."
        )
    pattern = Exponential(len(axis.labels), places, nugget, distances is not None)
    return pattern, f"the range is in {unit}", doubt
