"""The words by which a row calls itself a total or a mean."""

import re

_LONGEST = 100
_WORDS = (
    r"(?:sub|grand )?totals?|totale?s?|totaal|totalt|totaux|sum|summe|suma|somme|overall|insgesamt|gesamt|zusammen"
    r"|ensemble|ogółem|razem|celkem|yhteensä|i alt|összesen|toplam|jumlah|всего|итого|合计|总计|合計|総数"
    r"|average|avg|mean|moyenne|mittelwert|durchschnitt|promedio|gemiddelde?|median"
)
_SURE = re.compile(
    rf"(?:(?!above|below)\w+ )?(?:{_WORDS})(?: \w+)?:?|all(?: (?!saints)\w+s)?|both (?:sexes|genders)", re.IGNORECASE
)
_POSSIBLE = re.compile(
    rf"\b(?:{_WORDS}|all|alle|tous|toutes|todos|todas|tutti|both|ambos|beide|persons|people|combined|any"
    r"|national|statewide|t|_t|tot|min|max|minimum|maximum|sd|std|stdev)\b",
    re.IGNORECASE,
)


def names_a_summary(text: str) -> bool:
    """Whether a text can hardly be anything else, whichever column it stands in."""
    return len(text) < _LONGEST and bool(_SURE.fullmatch(text))


def is_only_a_summary(text: str) -> bool:
    """Whether a text says nothing else, as "Max" does and "Max Planck" does not."""
    return names_a_summary(text) or bool(_POSSIBLE.fullmatch(text.rstrip(".:")))


def may_name_a_summary(text: str) -> bool:
    """Whether a text names one if the row's numbers agree. A total may also be marked by an empty cell."""
    return not text or bool(_POSSIBLE.search(text[:_LONGEST]))
