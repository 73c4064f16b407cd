"""Notes, warnings and errors as data, for the library, the shell and the app to put in words."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple, Self

_PACKAGE = str(Path(__file__).parent)
UNSET: Any = ...
_CHOICES = ("covariance", "criterion", "decimal", "information", "likelihood", "method", "missing")
_FUNCTIONS = {
    "analyze": "ordmix's analyze",
    "bootstrap": "bootstrap()",
    "fit_transitions": "fit_transitions",
    "from_table": "from_table",
    "inspect": "inspect",
    "to_long": "ordmix.to_long, or analyze's wide=True",
}


class Option(NamedTuple):
    """As a fact: the value of the option that has the fact's name."""

    value: Any


class Advice:
    """What to do, as a sentence whose named holes are options or functions of ordmix.

    ``Advice("Refit with {likelihood}.", likelihood="full")`` gives a value, and a hole without one
    only names its option. Numbered holes take plain text.
    """

    def __init__(self, template: str, *texts: Any, **values: Any) -> None:
        self.template, self.texts = template, texts
        holes = (
            name for _, name, _, _ in Formatter().parse(template) if name and name.isidentifier()
        )
        self.options = {name: values.get(name, UNSET) for name in holes}


class _Hole(NamedTuple):
    surface: "Surface"
    name: str
    value: Any

    def __format__(self, spec: str) -> str:
        text = self.surface.option(self.name, self.value)
        return text.removesuffix("=") if spec == "bare" else text


class Surface:
    """The library's way of putting a message. The shell and the app override it."""

    def option(self, name: str, value: Any) -> str:
        if name in _FUNCTIONS or value is UNSET:
            return _FUNCTIONS.get(name, f"{name}=")
        chosen = isinstance(value, str) and name in (
            *_CHOICES,
            "random",
            "response_style",
            "segment_by",
        )
        return f'{name}="{value}"' if chosen else f"{name}={value!r}"

    def advice(self, advice: Advice) -> str:
        """Empty if it cannot be followed here."""
        holes = {name: _Hole(self, name, value) for name, value in advice.options.items()}
        return advice.template.format(*advice.texts, **holes)

    def statement(self, template: str, facts: Mapping[str, Any]) -> str:
        holes = {}
        for name in (name for _, name, _, _ in Formatter().parse(template) if name):
            fact = facts.get(name, Option(UNSET))
            holes[name] = _Hole(self, name, fact.value) if isinstance(fact, Option) else self(fact)
        return template.format_map(holes)

    def __call__(self, message: Any) -> Any:
        """A message, or an error's, in words. Anything else stays as it is."""
        if isinstance(message, BaseException):
            typed = message.args and isinstance(message.args[0], Message)
            return self(message.args[0]) if typed else str(message)
        if not isinstance(message, Message):
            return message
        advice = dict.fromkeys(filter(None, map(self.advice, message.advice)))
        statement = self.statement(message.template, message.facts)
        return ("\n" if "\n" in message.template else " ").join([statement.rstrip("\n"), *advice])


LIBRARY = Surface()


class Message(str):
    """A sentence in the library's words, which keeps what it was made of.

    The template's holes are its facts; any other hole names an option. ``warning`` is the category
    under which it is raised, if it is serious.
    """

    code: str
    template: str
    advice: tuple[Advice, ...]
    facts: dict[str, Any]
    warning: type[Warning] | None

    def __new__(
        cls,
        code: str,
        template: str,
        /,
        *advice: Advice | None,
        warning: type[Warning] | None = None,
        **facts: Any,
    ) -> Self:
        parts = {"code": code, "template": template, "advice": tuple(filter(None, advice))}
        parts |= {"facts": facts, "warning": warning}  # type: ignore[dict-item]
        draft = str.__new__(cls)
        vars(draft).update(parts)
        message = str.__new__(cls, LIBRARY(draft))
        vars(message).update(parts)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return str.__new__, (Message, str(self)), vars(self)

    @classmethod
    def of_parts(
        cls, code: str, parts: Iterable[str], *advice: Advice | None, gap: str = " "
    ) -> Self:
        """Several sentences or messages as one."""
        facts: dict[str, Any] = {f"part{k}": part for k, part in enumerate(parts)}
        return cls(code, gap.join(f"{{{name}}}" for name in facts), *advice, **facts)


def code_of(note: str) -> str:
    return note.code if isinstance(note, Message) else ""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
