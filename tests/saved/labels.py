"""An index of each type of label that a panel may carry, in ascending order.

As a script it saves a model with each, once for each major version of pandas.
"""

import pickle
from datetime import timedelta, timezone
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import kronmodel as km


def label_types(count):
    steps = np.arange(count)
    days = pd.date_range("2020-03-20", periods=count)
    types = {
        "dates": days,
        "zone": days.tz_localize("Europe/Berlin"),
        "utc": days.tz_localize("UTC"),
        "offset": days.tz_localize(timezone(timedelta(hours=-3))),
        "date objects": pd.Index(days.date),
        "timestamp objects": days.tz_localize("Asia/Tokyo").astype(object),
        "years": pd.period_range("1900", periods=count, freq="Y"),
        "minutes": pd.period_range("2000", periods=count, freq="min"),
        "period objects": pd.period_range("2000", periods=count, freq="Q").astype(object),
        "durations": pd.to_timedelta(steps, "D"),
        "intervals": pd.interval_range(0, count),
        "binned": pd.CategoricalIndex(pd.cut(steps + 0.5, np.arange(count + 1))),
        "floats": pd.Index(steps / 4),
        "decimals": pd.Index([Decimal(int(j)) / 4 for j in steps]),
        "nullable": pd.Index(steps, dtype="Int64"),
        "strings": pd.Index([f"é{j}" for j in steps], dtype="string"),
        "bytes": pd.Index([b"%03d" % j for j in steps]),
    }
    if find_spec("pyarrow"):
        types |= {
            "arrow dates": pd.Index(days.date, dtype="date32[pyarrow]"),
            "arrow zone": types["zone"].astype("timestamp[us, tz=Europe/Berlin][pyarrow]"),
            "arrow integers": pd.Index(steps, dtype="int64[pyarrow]"),
        }
    return types


if __name__ == "__main__":
    rows = pd.DataFrame(km.simulate((2, 2), 30, seed=0))
    models = {k: km.KroneckerCorrelation(rows.set_axis(v)) for k, v in label_types(30).items()}
    with Path(__file__).with_name(f"labels-pandas{pd.__version__[0]}.pickle").open("xb") as file:
        pickle.dump(models, file)
