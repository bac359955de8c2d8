import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def codes_in(source):
    """The codes given to `Notice`, `advised` or a `warn` method; one that is not a literal is passed on from those."""
    for call in ast.walk(ast.parse(source)):
        match call:
            case ast.Call(func=ast.Name("Notice") | ast.Attribute(attr="advised"), keywords=keywords):
                codes = [keyword.value for keyword in keywords if keyword.arg == "code"]
            case ast.Call(func=ast.Attribute(attr="warn"), args=[code, _, *_]):
                codes = [code]
            case ast.Assign(targets=[ast.Name("code")], value=ast.Constant(str()) as code):
                codes = [code]
            case _:
                continue
        for code in codes:
            choices = [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]
            yield from (choice.value for choice in choices if isinstance(choice, ast.Constant))


def test_the_page_on_warnings_has_every_code_in_the_source_and_no_other():
    files = [path for package in ("isopleth", "service", "workers") for path in (ROOT / package).rglob("*.py")]
    in_source = {code for path in files for code in codes_in(path.read_text(encoding="utf-8"))}
    section = (ROOT / "docs" / "choosing-a-model.md").read_text(encoding="utf-8").partition("\n## Warnings\n")[2]
    first_cells = " ".join(re.findall(r"^\|([^|]*)\|", section, flags=re.MULTILINE))
    assert "not_converged" in in_source
    assert in_source == set(re.findall(r"`(\w+)`", first_cells))
