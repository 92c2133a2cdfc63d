"""A program written against a release keeps working.

interface.json holds every public name with its parameters. Add to it when you add a name, with
`python tests/project/test_released_interface.py`, which never changes or drops an entry.
"""

import abc
import dataclasses
import inspect
import json
import pickle
from pathlib import Path

import pytest

import kronmodel as km
import kronmodel.sklearn

RECORD = Path(__file__).with_name("interface.json")
RELEASED = json.loads(RECORD.read_text())
CLASSES = [value for name in km.__all__ if isinstance(value := getattr(km, name), type)]
#: Users get these from functions, and never call them.
RETURNED = ("KroneckerResults", "FactorCorrelations", "Limits")
RETURNED += ("Component", "ComponentParameters", "MarginalMeans", "Prediction")


def parameters(value):
    """As `name`, `name=default`, and with a leading `*` where only a keyword will do."""
    if not callable(value) or getattr(value, "__name__", "") in RETURNED:
        return None
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(value).parameters.values()
    ]


def members(cls):
    """Those that this package defines, and not statsmodels or scikit-learn."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("kronmodel")]
    found = {name: getattr(cls, name) for base in own for name in vars(base) if name[0] != "_"}
    found.pop("set_score_request", None)  # Some versions of scikit-learn put it there.
    if dataclasses.is_dataclass(cls):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    return found


def interface():
    found = {f"kronmodel.limits.{name}": None for name in members(type(km.limits))}
    for module in (km, km.datasets, km.patterns, km.portfolio, km.shrinkage, kronmodel.sklearn):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = parameters(value)
            if isinstance(value, type):
                found |= {f"{path}.{key}": parameters(v) for key, v in members(value).items()}
    return found


def accepts_every_call(new, old):
    """Parameters may be added, if they have defaults and move no other."""
    if new is None or old is None:
        return new == old
    by_position = [p for p in old if p[0] != "*"]
    added = set(new) - set(old)
    kept = new[: len(by_position)] == by_position and set(old) <= set(new)
    return kept and all("=" in p for p in added)


def test_no_released_name_goes_or_changes():
    found = interface()
    assert not RELEASED.keys() - found.keys()
    assert not [name for name, old in RELEASED.items() if not accepts_every_call(found[name], old)]


def test_every_public_name_and_parameter_is_recorded():
    assert interface() == RELEASED


@pytest.mark.parametrize(
    "new", [["a"], ["b=1", "a"], ["a", "b=2"], ["a", "*b=1"], ["a", "b=1", "*c"], None]
)
def test_a_break_is_noticed(new):
    assert not accepts_every_call(new, ["a", "b=1"])


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_class_shows_its_source_and_pickles_by_its_public_path(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        saved = pickle.dumps(cls, protocol)
        assert pickle.loads(saved) is cls and b"kronmodel._" not in saved


class Subclass(km.KroneckerCorrelation, abc.ABC):
    pass


def test_a_subclass_pickles_as_itself(frame):
    assert type(pickle.loads(pickle.dumps(Subclass(frame).fit())).model) is Subclass


if __name__ == "__main__":
    current = interface()
    kept = {
        k: old for k, old in RELEASED.items() if not accepts_every_call(current.get(k, []), old)
    }
    lines = [
        f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted((RELEASED | current | kept).items())
    ]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
