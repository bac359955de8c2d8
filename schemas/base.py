"""What every schema shares."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError


class Answer(BaseModel):
    """Something that the service sends. A field's docstring is its description in OpenAPI."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Options(BaseModel):
    """Something that a client sends: unknown keys and numbers that are not finite are refused."""

    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, sent: object) -> object:
        if not isinstance(sent, dict):
            return sent
        known = [field.alias or name for name, field in cls.model_fields.items()]
        faults = [
            InitErrorDetails(
                type=PydanticCustomError("unknown_key", "{hint}", {"hint": unknown_key_hint(str(key), known)}),
                loc=(printable(str(key)),),
                input=None,
            )
            for key in sent
            if key not in known and not cls.takes_key(str(key), sent[key])
        ]
        if faults:
            raise ValidationError.from_exception_data(cls.__name__, faults)
        return sent

    @classmethod
    def takes_key(cls, key: str, value: object) -> bool:
        """Whether a key that is no field is allowed all the same."""
        return False


def printable(text: str) -> str:
    """A client's text, made short and safe to repeat in a message."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text[:80])


def unknown_key_hint(key: str, known: list[str]) -> str:
    """Name the nearest known key, or all of them if none is near."""
    nearest = get_close_matches(key[:80], known, n=1, cutoff=0.5)
    advice = f"Did you mean '{nearest[0]}'?" if nearest else f"The known keys are: {', '.join(known) or 'none'}."
    return f"Unknown key '{printable(key)}'. {advice}"


def _storable(text: str) -> str:
    # Postgres refuses NUL, and a lone surrogate has no UTF-8 form.
    if any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in text):
        raise ValueError("Text cannot hold a NUL character or half of a surrogate pair")
    return text


def _as_list(sent: object) -> object:
    return [] if sent is None else sent if isinstance(sent, list | tuple) else [sent]


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_storable)]

# R writes a vector of one element as a scalar.
ScalarAsList = BeforeValidator(_as_list)
# And an empty list as [], whatever it stands for.
EmptyAsDefault = BeforeValidator(lambda sent: {} if sent in (None, []) else sent)


RemedyValue = bool | int | float | str | list[str]


class Remedy(Answer):
    """One change to a request that would mend a fault or answer a warning. Several are alternatives, best first."""

    pointer: str
    """What to change, as a JSON pointer into the request. `/model`, `/sampler` and the data are those of the fit."""
    action: Literal["set", "choose", "add", "remove", "edit"]
    """`set` it to `value`; `choose` a value, which only the user knows; `add` `value` to a list; `remove` the key, or
    `value` from its list; or `edit` the data themselves."""
    value: RemedyValue | None = Field(None, exclude_if=lambda value: value is None)
    """What to set, add or remove. With `choose`, any candidates."""
    phrase: str | None = Field(None, exclude_if=lambda phrase: phrase is None)
    """The clause of `detail` that gives this advice, letter for letter, such as `set model.missing to "drop"`. A
    client may put its own instruction in its place. Without one, `detail` reads well once the key has another name."""

    @classmethod
    def to_set(cls, pointer: str, value: RemedyValue, phrase: str | None = None) -> Self:
        return cls(pointer=pointer, action="set", value=value, phrase=phrase)

    @classmethod
    def to_choose(cls, pointer: str, among: Iterable[str] = (), phrase: str | None = None) -> Self:
        return cls(pointer=pointer, action="choose", value=list(islice(among, 30)) or None, phrase=phrase)

    @classmethod
    def to_add(cls, pointer: str, value: RemedyValue, phrase: str | None = None) -> Self:
        return cls(pointer=pointer, action="add", value=value, phrase=phrase)

    @classmethod
    def to_remove(cls, pointer: str, phrase: str | None = None) -> Self:
        return cls(pointer=pointer, action="remove", phrase=phrase)

    @classmethod
    def to_edit(cls, pointer: str, phrase: str | None = None) -> Self:
        return cls(pointer=pointer, action="edit", phrase=phrase)


# Left out when there are none, as in all that earlier releases stored.
Remedies = Annotated[list[Remedy], Field(exclude_if=lambda remedies: not remedies)]


class Notice(Answer):
    """A warning: something that was assumed, or a reason to doubt a result."""

    code: str
    """A stable name for programs."""
    detail: str
    """What happened and what to do about it, for people."""
    remedies: Remedies = Field(default_factory=list)
    """What to do about it, for programs."""
