"""Which option of a model refuses which use of it, and in what words."""

from typing import Any

from .._input.panel import Panel
from .._input.specification import Specification

_ALL = ("holes", "cell mean", "law", "patterns", "common factors", "components")
_PAPERS = "is the paper's, for its own model, and does not allow {options}."

#: For each use, the options that refuse it and the message.
REFUSALS: dict[str, tuple[tuple[str, ...], str]] = {
    "the paper's estimators": (_ALL, "method={method!r} " + _PAPERS + " Use method='ml'."),
    "the paper's tests": (_ALL, "kind={kind!r} " + _PAPERS + " Use kind='robust' or 'lr'."),
    "padding": (_ALL, "Padding does not allow {options}. Drop columns until dims multiply to n."),
    "reml": (("law",), "REML needs normal rows. Use reml=False with {options}."),
    "kenward_roger": (
        ("shared mean", "law", "no reml"),
        "cov_type='kenward_roger' needs KroneckerGLS with normal rows and reml=True, and this fit "
        "has {options}. For Satterthwaite's degrees of freedom alone, use cov_type='nonrobust'.",
    ),
    "expected sandwich": (
        _ALL,
        "With {options} the sandwich always uses the observed information. Leave "
        "cov_kwds['information'] out.",
    ),
    "information": (
        ("holes", "cell mean", "law", "common factors"),
        "With {options} only the observed information is offered. Use -hessian().",
    ),
    "statsmodels' sandwich": (
        _ALL,
        "statsmodels' sandwich_covariance functions ignore {options}. Use "
        "res.get_robustcov_results(cov_type, ...).cov_params().",
    ),
    "selection": (
        ("patterns", "components"),
        "Patterns and components belong to this model's own factors, so there is nothing to "
        "search. Fit the models that you have in mind, and rank them with km.compare().",
    ),
    "the paper's selection": (_ALL, "With {options} the search needs method='ml', and no max_pad."),
    "one product": (
        ("components",),
        "{what} belongs to one Kronecker product, and this model is a sum of several. {instead}.",
    ),
    "shrinkage": (
        ("holes",),
        "Shrinkage needs complete rows. Fit with missing='drop', or use this fit's own "
        "covariance, with common_factors if need be.",
    ),
}


def options_against(
    use: str, panel: Panel, specification: Specification, restricted: bool
) -> list[str]:
    """The options in force that refuse this use, as the user wrote them."""
    law = specification.law
    in_force = {
        "holes": panel.n_missing and "missing cells",
        "cell mean": panel.cell_names and "a mean by cell",
        "shared mean": not panel.cell_names and "coefficients for each column",
        "no reml": panel.cell_names and not restricted and "reml=False",
        "law": not law.is_normal and f"dist={law.name!r}",
        "patterns": specification.patterns and "patterns",
        "components": specification.components and "components",
        "common factors": specification.common_factors and "common_factors",
    }
    return [str(in_force[name]) for name in REFUSALS[use][0] if in_force[name]]


def refusal(use: str, options: list[str], **words: Any) -> ValueError:
    return ValueError(REFUSALS[use][1].format(options=" and ".join(options), **words))
