"""Compares the API with the OpenAPI document that was recorded. `make openapi` runs this module to record it anew."""

import json
import sys
from pathlib import Path

from isopleth.settings import Settings
from service.app import create_app

RECORDED = Path(__file__).parents[2] / "docs" / "openapi.json"
REWORDED = "is described differently"

# An answer repeats these as they were sent, so a client gets a new type only by sending it.
_ECHOED = (".model.censored_below",)
_FIXED = ("type", "format", "default", "const", "pattern")
_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def current():
    return json.loads(json.dumps(create_app(Settings()).openapi()))


def operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def changes(old, new):
    """Each way in which a client written for the `old` document could be let down by the `new`."""
    comparison, offered = _Comparison(old, new), operations(new)
    found = []
    for route, operation in operations(old).items():
        found += comparison.operation(route, operation, offered[route]) if route in offered else [f"{route} has gone"]
    return found


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old["components"]["schemas"], new["components"]["schemas"]
        self._open = set()

    def operation(self, route, old, new):
        if old.get("description") != new.get("description"):
            yield f"{route} {REWORDED}"
        yield from self.schema(f"{route} parameters", _parameters(old), _parameters(new), is_sent=True)
        yield from self.content(f"{route} body", old.get("requestBody", {}), new.get("requestBody", {}), is_sent=True)
        for status, answer in old["responses"].items():
            if status in new["responses"]:
                yield from self.content(f"{route} {status}", answer, new["responses"][status], is_sent=False)
            else:
                yield f"{route} {status} has gone"

    def content(self, where, old, new, *, is_sent):
        for media_type, described in old.get("content", {}).items():
            if (now := new.get("content", {}).get(media_type)) is None:
                yield f"{where} {media_type} has gone"
            else:
                yield from self.schema(where, described.get("schema", {}), now.get("schema", {}), is_sent=is_sent)

    def schema(self, where, old, new, *, is_sent):
        pair = (old.get("$ref"), new.get("$ref"))
        if all(pair) and pair in self._open:
            return  # A schema that holds itself.
        self._open.add(pair)
        old, new = resolved(old, self._old), resolved(new, self._new)
        yield from _keywords(where, old, new, is_sent=is_sent)
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.schema(f"{where}.{name}", field, new["properties"][name], is_sent=is_sent)
            else:
                yield f"{where}.{name} has gone"
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict):
                yield from self.schema(f"{where}[]", old[key], new.get(key) or {}, is_sent=is_sent)
        yield from self.members(where, _members(old), _members(new), is_sent=is_sent)
        self._open.discard(pair)

    def members(self, where, old, new, *, is_sent):
        """Each member of a union must live on in one of the new; an answer may not gain any, such as null."""
        if not is_sent and len(new) > len(old) and not where.endswith(_ECHOED):
            yield f"{where} can now be of another type"
        for member in old:
            tried = [list(self.schema(where, member, candidate, is_sent=is_sent)) for candidate in new]
            yield from min(tried, key=len, default=[f"{where} is of another type"])


def _keywords(where, old, new, *, is_sent):
    if old.get("description") != new.get("description"):
        yield f"{where} {REWORDED}"
    yield from (f"{where} has another {key}" for key in _FIXED if old.get(key) != new.get(key))
    if "enum" in new and not set(old.get("enum", [None])) <= set(new["enum"]):
        yield f"{where} has lost a value"
    before, after = set(old.get("required", [])), set(new.get("required", []))
    if is_sent:
        yield from (f"{where}.{name} is now required" for name in sorted(after - before))
        tighter = [key for key in _LOWER_BOUNDS if key in new and (key not in old or new[key] > old[key])]
        tighter += [key for key in _UPPER_BOUNDS if key in new and (key not in old or new[key] < old[key])]
        yield from (f"{where} has a tighter {key}" for key in tighter)
    else:
        yield from (f"{where}.{name} may now be absent" for name in sorted(before - after))


def _parameters(operation):
    """An operation's parameters, as the fields of one object."""
    listed = operation.get("parameters", [])
    fields = {one["name"]: one["schema"] | {"description": one.get("description")} for one in listed}
    return {"properties": fields, "required": [one["name"] for one in listed if one.get("required")]}


def resolved(schema, schemas):
    return schemas[schema["$ref"].rpartition("/")[2]] | schema if "$ref" in schema else schema


def _members(schema):
    return schema.get("anyOf") or schema.get("oneOf") or []


if __name__ == "__main__":
    document = current()
    found = changes(json.loads(RECORDED.read_text()), document) if RECORDED.exists() else []
    if broken := [change for change in found if not change.endswith(REWORDED)]:
        sys.exit("\n".join([*broken, f"These would break clients. If that is meant, delete {RECORDED.name} first."]))
    RECORDED.write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n")
