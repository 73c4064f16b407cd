"""What a column's name or question says that it is."""

import re
from collections.abc import Hashable

from ordmix._data.vocabulary import unaccented

# Matched against the whole name, in lower case and with its words joined by single spaces.
_METADATA = {
    "Qualtrics": (
        r"(start|end|recorded) ?date|status|response (type|set)|ip ?address|progress|duration( in "
        r"seconds)?|finished|recipient.*|external ?(data )?reference|location ?(latitude|longitude|"
        r"accuracy)|distribution ?channel|user ?language|q (recaptcha|relevant|ballot|straight|"
        r"total ?duration).*|.* (first click|last click|page submit|click count)|.* do( .*)?\d|.* "
        r"nps group"
    ),
    "SurveyMonkey": (
        r"collector ?id|date (created|modified)|e ?mail( address)?|(first|last) name|custom (data "
        r")?\d+|device( type)?"
    ),
    "Google Forms": (
        r"time ?stamp|marca temporal|horodateur|zeitstempel|carimbo de data hora|informazioni "
        r"cronologiche|username"
    ),
    "LimeSurvey": (
        r"submit ?date|date (submitted|started|last action)|last ?page|start ?language|seed|token|"
        r"date ?stamp|ip ?addr|ref ?url|(interview|group|total) ?time.*"
    ),
    "REDCap": (
        r"redcap .*|.* complete|complete|.* timestamp|survey (identifier|timestamp)|event name"
    ),
}
_NAMED = {
    "an identifier": (
        r"(.* )?(id|uid|idno|caseid)|(respondent|response|case|user|record)id|respondent|column1|"
        r"rownames|unnamed 0"
    ),
    "a replicate weight": r"(rep ?(wt|wgt|weight)|.*(pwgtp|wgtp|fstr|fsturwt|wtrep|brr))p? ?\d+",
    "a weight": (
        r"(.* )?(weights?|wt|wgt|wght|gewicht|poids|ponderador|pondera)|wt(ss\w*|int\w*|mec\w*| "
        r".*)|\w*(wght|wgt)\w*|\w{1,6}weight|weight \w+"
    ),
    "part of the sampling design": r"(v|sdmv)?(psu|stra|strat|strata|stratum)",
    "a consent or attention check": r".*\b(consent|attention check|attn ?check|attcheck)\b.*",
}
_PERSONAL = (
    "age|agea|sex|gender|gndr|female|male|race|ethnicity|ethnic|hispanic|income|hinc|salary|education|educ|edu|"
    "degree|schooling|marital|married|region|state|country|cntry|city|zip|postcode|county|province|location|urban|"
    "employment|occupation|religion|party|partyid|vote|language|nationality|children|household|year|wave|"
    "source|condition|treatment|group|department|tenure|birth|born|hand|engnat|"
    "edad|sexo|genero|ingresos|educacion|sexe|genre|revenu|alter|geschlecht|einkommen|bildung|idade|"
    "escolaridade|renda|eta|sesso|genere|reddito|istruzione"
)
_FILLERS = (
    "of|in|your|the|level|status|highest|total|annual|combined|census|us|respondent|r|cat|category"
    "|range|size|years|id|identity"
)
_BACKGROUND_NAME = re.compile(rf"(({_FILLERS}) )*({_PERSONAL})( ?({_PERSONAL}|{_FILLERS}|\d+))*")
_BACKGROUND_QUESTION = re.compile(
    rf".*\bhow old\b.*|.*\b(what|which|indicate|select|state|specify)\b.{{0,40}}\b(your|"
    rf"you)\b.{{0,30}}\b({_PERSONAL})\b.{{0,40}}"
    r"|.*\bhighest (level|degree)\b.*|.*\bhousehold('s| s)? (income|earn)\b.*|.*\b(where|state|"
    r"country) do you (currently )?(live|reside)\b.*"
)


def spaced(name: Hashable) -> str:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+", unaccented(words)))


def named_as(name: Hashable) -> str | None:
    """Why the column is neither an item nor background, by its name."""
    words = spaced(name)
    if len(words) > 60:
        return None
    for kind, pattern in _NAMED.items():
        if re.fullmatch(pattern, words):
            return kind
    for platform, pattern in _METADATA.items():
        if re.fullmatch(pattern, words):
            return f"metadata, as {platform} writes it"
    return None


def is_personal(name: Hashable, question: str) -> bool:
    """Whether it reads as a fact about the respondent, or about the study."""
    texts = [spaced(text) for text in (name, question) if text]
    return any(
        _BACKGROUND_NAME.fullmatch(text) or _BACKGROUND_QUESTION.fullmatch(text)
        for text in texts
        if len(text) < 200
    )
