"""Notes, warnings and errors as data, for the library, the shell and the app to put in words.

One option is written ``penalty=0`` in Python and ``--penalty 0`` in the shell, and may not exist in
the app. Each of those is a *surface*. So a `Message` keeps its template, whose *holes* in braces
are filled by *facts* or name options, and a `Surface` words it for its own user.
"""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple, Self

_PACKAGE = str(Path(__file__).parent)
UNSET: Any = ...  # the value of an option that is only named
# The options that take one of a few words, which are shown in double quotes.
_CHOICES = (
    "covariance",
    "criterion",
    "decimal",
    "information",
    "likelihood",
    "method",
    "missing",
    "random",
    "response_style",
    "segment_by",
)
# The holes that name a function and not an option, with the library's words for each.
_FUNCTIONS = {
    "analyze": "ordmix's analyze",
    "bootstrap": "bootstrap()",
    "fit_transitions": "fit_transitions",
    "from_table": "from_table",
    "groups_in_types": "a result's groups(..., n_types=)",
    "imputed": "a list of imputed frames",
    "inspect": "inspect",
    "joint_comparison": "joint=True in a result's groups() or transitions()",
    "to_long": "ordmix.to_long, or analyze's wide=True",
}


def _hole_names(template: str) -> list[str]:
    return [name for _, name, _, _ in Formatter().parse(template) if name]


class Option(NamedTuple):
    """A fact that is worded as an option with this value. The option has the fact's name."""

    value: Any


class Advice:
    """What to do, as a sentence whose named holes are options or functions of ordmix.

    ``Advice("Refit with {likelihood}.", likelihood="full")`` gives a value, and a hole without one
    only names its option. Numbered holes take plain text.
    """

    def __init__(self, template: str, *texts: Any, **values: Any) -> None:
        self.template = template
        self.texts = texts
        names = filter(str.isidentifier, _hole_names(template))
        self.options = {name: values.get(name, UNSET) for name in names}


class _Hole(NamedTuple):
    """An option in a template, which its surface words. ``{name:bare}`` drops a final = sign."""

    surface: "Surface"
    name: str
    value: Any

    def __format__(self, spec: str) -> str:
        text = self.surface.option(self.name, self.value)
        return text.removesuffix("=") if spec == "bare" else text


class Surface:
    """The library's way of putting a message. The shell and the app override it."""

    def option(self, name: str, value: Any) -> str:
        """Return an option as its user would type it, with its value unless that is UNSET."""
        if name in _FUNCTIONS:
            return _FUNCTIONS[name]
        if value is UNSET:
            return f"{name}="
        if isinstance(value, str) and name in _CHOICES:
            return f'{name}="{value}"'
        return f"{name}={value!r}"

    def advice(self, advice: Advice) -> str:
        """Return the advice in words, or an empty text if it cannot be followed here."""
        holes = {name: _Hole(self, name, value) for name, value in advice.options.items()}
        return advice.template.format(*advice.texts, **holes)

    def statement(self, template: str, facts: Mapping[str, Any]) -> str:
        """Return the template with its facts filled in. A hole without a fact names an option."""
        holes = {}
        for name in _hole_names(template):
            fact = facts.get(name, Option(UNSET))
            if isinstance(fact, Option):
                holes[name] = _Hole(self, name, fact.value)
            else:
                holes[name] = self(fact)  # a fact may itself be a message
        return template.format_map(holes)

    def __call__(self, message: Any) -> Any:
        """Return a message, or an error's, in this surface's words. Anything else stays as it is.

        The statement comes first, and then each distinct piece of advice that can be followed here.
        """
        if isinstance(message, BaseException):
            holds_message = message.args and isinstance(message.args[0], Message)
            return self(message.args[0]) if holds_message else str(message)
        if not isinstance(message, Message):
            return message
        distinct_advice = dict.fromkeys(filter(None, map(self.advice, message.advice)))
        statement = self.statement(message.template, message.facts)
        separator = "\n" if "\n" in message.template else " "
        return separator.join([statement.rstrip("\n"), *distinct_advice])


LIBRARY = Surface()


class Message(str):
    """A sentence in the library's words, which keeps what it was made of.

    ``code`` names the kind of message, for programs to recognise it by. The template's holes are
    filled by its facts; any other hole names an option. ``warning`` is the category under which it
    is raised, if it is serious.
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
        """Word the message for the library, and attach its parts. Advice that is None is dropped.

        A string's text is fixed when it is made, so the wording is taken from an empty draft.
        """
        parts = {
            "code": code,
            "template": template,
            "advice": tuple(filter(None, advice)),
            "facts": facts,
            "warning": warning,
        }
        draft = str.__new__(cls)
        vars(draft).update(parts)
        message = str.__new__(cls, LIBRARY(draft))
        vars(message).update(parts)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the finished text and the parts, so that it is not worded again."""
        return str.__new__, (Message, str(self)), vars(self)

    def with_facts(self, **facts: Any) -> "Message":
        """Return the same message, with these facts in place of its own."""
        changed = self.facts | facts
        return Message(self.code, self.template, *self.advice, warning=self.warning, **changed)

    @classmethod
    def of_parts(
        cls, code: str, parts: Iterable[str], *advice: Advice | None, gap: str = " "
    ) -> Self:
        """Join several sentences or messages into one message."""
        facts: dict[str, Any] = {f"part{k}": part for k, part in enumerate(parts)}
        return cls(code, gap.join(f"{{{name}}}" for name in facts), *advice, **facts)


def code_of(note: str) -> str:
    return note.code if isinstance(note, Message) else ""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the user's own line, however deep the call is."""
    frame = inspect.currentframe()
    level = 1
    # Walk up past our own frames, and those of functools, which calls our cached properties.
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
