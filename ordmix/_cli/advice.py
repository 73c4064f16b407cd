"""The library's messages in the shell's words: options are flags."""

import copy
import shlex
from typing import Any

from ordmix._messages import UNSET, Advice, Surface
from ordmix._options import join_list

USER_ERRORS = (ValueError, OSError, ImportError, MemoryError)

_OWN_NAMES = """missing_values levels items exclude where nominal continuous covariates outcomes
    weights psu strata replicate_weights replicate_method replicate_scale likelihood information
    criterion covariance response_style encoding decimal sheet header sep group person wave penalty
    maxiter seed degree residuals random segment_by dependent imputed predictors time_varying"""
FLAGS = {
    "freq_weights": "--count",
    "from_table": "--count",
    "n_starts": "--starts",
    "n_clusters": "--clusters",
    "n_dims": "--dims",
    "n_factors": "--factors",
    "factors": "--model",
    "to_long": "--wide",
    "stems": "--wide",
    "analyze": "ordmix analyze",
    "inspect": "ordmix inspect",
    **{name: f"--{name.replace('_', '-')}" for name in _OWN_NAMES.split()},
}


def _arguments(name: str, value: Any) -> list[str]:
    """Return an option's value as the shell takes it: one argument for each use of the flag.

    A dict of answers by item becomes ITEM=LIST, and items with the same list share one argument.
    """
    if name == "dependent":
        return list(map(join_list, value))
    if isinstance(value, list):
        return [join_list(value)]
    if not isinstance(value, dict):
        return ["0" if value is False else str(value)]
    items_by_list: dict[str, list[Any]] = {}
    for item, labels in value.items():
        items_by_list.setdefault(join_list(labels), []).append(item)
    arguments = []
    for answers, items in items_by_list.items():
        if len(items) == 1:
            arguments.append(f"{items[0]}={answers}")
        elif name == "levels":  # a list of levels finds its own columns
            arguments.append(answers)
        else:
            arguments.append(f"{join_list(items)}={answers}")
    return arguments


class _Shell(Surface):
    """Writes options as flags, and leaves out advice about an option that has no flag."""

    def option(self, name: str, value: Any) -> str:
        if name not in FLAGS:
            return super().option(name, value)
        if value is UNSET:
            return FLAGS[name]
        value = "none" if name == "random" and value is False else value
        return " ".join(f"{FLAGS[name]} {shlex.quote(x)}" for x in _arguments(name, value))

    def advice(self, advice: Advice) -> str:
        if not advice.options.keys() <= FLAGS.keys():
            return ""
        in_a_row = copy.copy(advice)  # flags that are to be pasted take no comma between them
        if sum(value is not UNSET for value in advice.options.values()) > 1:
            in_a_row.template = advice.template.replace("}, {", "} {")
        return super().advice(in_a_row)


SHELL = _Shell()


def describe(error: Exception, surface: Surface) -> str:
    """Return an error as one sentence, in the words of the shell or of the app."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory for this model."
    return str(surface(error))
