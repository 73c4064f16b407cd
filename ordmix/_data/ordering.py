"""The order of text answers, from their leading numbers or a common rating scale.

Anything doubtful has no order here: the user is asked for one instead.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

from ordmix._data.answers import Key

_Rank = Callable[[str], float | None]

# Each scale runs from low to high. Words joined by | are too close to be ordered against another.
_SCALES = (
    "never; almost never|hardly ever|very rarely|very seldom; rarely|seldom|infrequently|not often;"
    " occasionally|now and then|once in a while; sometimes; about half the time|half the time"
    "|half of the time|about half of the time; fairly often|quite often;"
    " often|frequently; very often|very frequently|usually|most of the time;"
    " almost always|nearly always; always|all the time|all of the time",
    "never|none of the time; rarely|a little of the time; sometimes|some of the time;"
    " often|a good bit of the time; most of the time; always|all of the time",
    "never; less than once a year; yearly|once a year; several times a year|a few times a year"
    "|less than monthly|less than once a month; monthly|once a month; several times a month"
    "|a few times a month; weekly|once a week; several times a week|a few times a week;"
    " daily|every day|once a day|daily or almost daily; several times a day",
    "not at all; several days; more than half the days; nearly every day",
    "terrible|awful|very poor|very bad; poor|bad; below average; "
    "fair|average|ok|okay|neutral|acceptable|satisfactory|neither good nor bad|neither good nor "
    "poor; above average; good; very good; excellent|outstanding",
    "none; very low; low; medium|moderate|average|middle|mid|neutral; high; very high",
    "none|absent; very mild|minimal; mild|slight; moderate; severe; very severe; extreme",
    "none|not at all|nothing; very little; a little|a little bit|little|slightly|a bit|a few|few;"
    " some|somewhat; moderately|a moderate amount; quite a bit|quite a lot;"
    " a lot|much|many|very; very much|a great deal|most; extremely|completely|all",
    "definitely not|definitely no; probably not|probably no; maybe|possibly|might or might not;"
    " probably|probably yes; definitely|definitely yes",
    "much worse; worse|somewhat worse; slightly worse|a little worse;"
    " same|the same|about the same|no change; slightly better|a little better;"
    " better|somewhat better; much better",
    "no; maybe|sometimes|partly; yes",
    "n; y",
    "false; true",
)

# What can be graded by an adverb, and its opposites.
_QUALITIES = {
    "agree": ("disagree",),
    "satisfied": ("dissatisfied", "unsatisfied"),
    "likely": ("unlikely",),
    "important": ("unimportant",),
    "happy": ("unhappy",),
    "accurate": ("inaccurate",),
    "comfortable": ("uncomfortable",),
    "easy": ("difficult", "hard"),
    "support": ("oppose",),
    "approve": ("disapprove",),
    "positive": ("negative",),
    "true": ("untrue", "false"),
    "helpful": ("unhelpful",),
    "useful": ("useless",),
    "interested": ("uninterested",),
    "concerned": ("unconcerned",),
    "confident": (),
}
_ADVERBS = (
    "slightly|a little|a bit|mildly; somewhat|partly|partially|tend to|rather|fairly|pretty;"
    " moderately; |mostly|quite; very|strongly|highly;"
    " extremely|completely|totally|entirely|very strongly"
)
_DENIALS = {"not at all": -7.0, "not": -4.0, "not very": -0.5, "not too": -0.5, "not so": -0.5}
_MIDPOINTS = ("neutral", "undecided", "neither", "neither nor", "neither/nor", "indifferent")

_AMOUNT = r"[$\u20ac\u00a3]? ?(?P<number>[+-]?\d[\d,.]*)"
_BEFORE = r"<=?|\u2264|under|below|less than|fewer than|up to|at most"
_AFTER = r">=?|\u2265|over|above|more than|at least"
_LEADING = re.compile(
    rf"[\[(]?(?:(?P<before>{_BEFORE})|(?P<after>{_AFTER}))? ?{_AMOUNT}(?P<rest>.*)"
)
_CODED = re.compile(r"[\[(]?(?P<code>[+-]?\d+)( ?[-.):=\]] ?| \()[^\d$\u20ac\u00a3]")
_UNITS = re.compile(
    r"(?<![a-z])(sec|min|h(?=ou|rs?\b|\b)|da(?=y|ily)|week|month|quarter|year|k\b|m\b|g\b|l\b|kg|km"
    r"|cm|ml|hundred|thousand|million|billion|%)"
)
# Also what a spreadsheet makes of a range such as 2-3.
_DATE = re.compile(
    r"\d+[-./]\d+[-./]\d|\d+[-. ]+(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
)
_ZERO = ("none", "never", "zero", "nothing")


def _tiers(scale: str) -> dict[str, float]:
    tiers = enumerate(scale.split(";"), 1)
    return {word.strip(): float(rank) for rank, words in tiers for word in words.split("|")}


_STRENGTHS = _tiers(_ADVERBS)


def _graded(quality: str, text: str) -> float | None:
    """The place of "strongly disagree", "not very likely" and their like on one quality's scale."""
    words = text.replace(",", "").split()
    if text in _MIDPOINTS or (words[0] == "neither" and quality in words):
        return 0.0
    for pole in (quality, *_QUALITIES[quality]):
        if words.count(pole) == 1:
            adverb = " ".join(word for word in words if word != pole)
            if adverb in _STRENGTHS:
                return _STRENGTHS[adverb] * (1 if pole == quality else -1)
            return _DENIALS.get(adverb) if pole == quality else None
    return _DENIALS["not at all"] if text == "not at all" else None


_RANKS: list[_Rank] = [_tiers(scale).get for scale in _SCALES]
_RANKS += [partial(_graded, quality) for quality in _QUALITIES]


def _words(key: str) -> str:
    return re.sub(r"[_ -]+", " ", key).strip(". ") or "."


def is_scale_word(key: str) -> bool:
    return any(rank(_words(key)) is not None for rank in _RANKS)


def _amount(digits: str) -> float | None:
    """None for "1.000", which is one in some countries and a thousand in others."""
    digits = digits.rstrip(".,")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", digits):
        return float(digits.replace(",", ""))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", digits):
        return None
    return float(digits.replace(",", ".")) if re.fullmatch(r"[+-]?\d+([.,]\d+)?", digits) else None


def _by_leading_number(keys: Sequence[Key]) -> list[tuple[float, int]] | None:
    places: list[tuple[float, int]] = []
    units = set()
    for key in keys:
        if not isinstance(key, str):
            places.append((key, 0))
        elif _DATE.match(key):
            return None
        elif coded := _CODED.match(key):
            places.append((float(coded["code"]), 0))
        elif key in _ZERO:
            places.append((0.0, -2))
        else:
            found = _LEADING.fullmatch(key)
            if not found or re.match(r"[ ']\d{3}|[/:]\d", found["rest"]):  # 1 000, 1/2, 1:30
                return None
            number = _amount(found["number"])
            if number is None:
                return None
            before = found["before"] or re.search(
                r"(or|and) (less|under|fewer|below)", found["rest"]
            )
            after = found["after"] or re.search(r"^ ?\+|(or|and) (more|over|above)", found["rest"])
            places.append((number, -1 if before else 1 if after else 0))
            units.add(frozenset(_UNITS.findall(found["rest"])))
    # "2 days" and "1 week" cannot be ordered by their numbers.
    return places if len(units) <= 1 else None


def text_order(keys: Sequence[Key]) -> list[Key] | None:
    """The answers from low to high, or None unless exactly one order is evident."""
    rankings: list[Sequence[object] | None] = [_by_leading_number(keys)]
    if all(isinstance(key, str) for key in keys):
        texts = [_words(str(key)) for key in keys]
        rankings += [[rank(text) for text in texts] for rank in _RANKS]
    orders = {
        tuple(key for _, key in sorted(zip(ranks, keys, strict=True)))
        for ranks in rankings
        if ranks is not None and None not in ranks and len(set(ranks)) == len(keys)
    }
    return list(orders.pop()) if len(orders) == 1 else None
