"""A warning in words for a reader who has never seen the API."""

import re

# A name in quotes is a user's column, whatever it looks like.
_KEY = re.compile(r"'[^'\s]*'|(\ban? |\bthe )?\b(model|sampler|files|columns|neighbours)((?:\.[a-z_]+)+)")
_OWNERS = {"files": "the files'", "columns": "the column of", "neighbours": "the neighbours'"}
_NAMES = {
    "draws": "number of draws",
    "cutoff_km": "distance for merging places",
    "spacing_km": "mesh spacing",
    "censored_below": "limit of censoring",
    "missing": "rule for missing values",
    "categorical": "list of categories",
}


def in_plain_words(detail: str) -> str:
    def reworded(found: re.Match[str]) -> str:
        if found[2] is None:
            return found[0]
        owner, key = _OWNERS.get(found[2], f"the {found[2]}'s"), found[3].rpartition(".")[2]
        return f"{owner} {_NAMES.get(key, key.replace('_', ' '))}"

    return _KEY.sub(reworded, detail)
