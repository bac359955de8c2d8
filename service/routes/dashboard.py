"""The dashboard: one page and its static files, which call the same routes as any other client."""

import html
import json
import mimetypes
from pathlib import Path
from string import Template
from typing import get_args
from urllib.parse import urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from isopleth.model.families import FAMILIES
from isopleth.surfaces.colours import BLUE_TO_ORANGE, VIRIDIS
from schemas.model import FamilyName
from service.dependencies import CurrentSettings

router = APIRouter(include_in_schema=False)

FOLDER = Path(__file__).parents[1] / "dashboard"
_PAGE = Template((FOLDER / "index.html").read_text(encoding="utf-8"))
_FAMILIES_JSON = json.dumps(
    {
        family.name: {
            "title": family.title,
            "link": family.link.name,
            "sizeColumn": family.size_column,
            "isCount": family.is_count,
            "canBeCensored": family.can_be_censored,
        }
        for family in map(FAMILIES.__getitem__, get_args(FamilyName))
    }
)
_PALETTES_JSON = json.dumps({"rising": VIRIDIS.split(), "centred": BLUE_TO_ORANGE.split()})
_FILES = StaticFiles(directory=FOLDER / "static")
# File names carry no version, so a browser must ask whether each has changed.
_HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}

# Some systems call .js plain text, and browsers refuse such a module.
mimetypes.add_type("text/javascript", ".js")


@router.api_route("/", methods=["GET", "HEAD"])
async def read_dashboard(settings: CurrentSettings) -> HTMLResponse:
    values = {
        "families": _FAMILIES_JSON,
        "palettes": _PALETTES_JSON,
        "basemap_url": settings.basemap_url or "",
        "basemap_credit": settings.basemap_credit,
    }
    page = _PAGE.substitute({name: html.escape(value) for name, value in values.items()})
    return HTMLResponse(page, headers=_HEADERS | {"Content-Security-Policy": content_policy(settings.basemap_url)})


@router.api_route("/static/{path:path}", methods=["GET", "HEAD"])
async def read_static_file(http: Request, path: str) -> Response:
    response = await _FILES.get_response(path, http.scope)
    response.headers.update(_HEADERS)
    return response


def content_policy(basemap_url: str | None) -> str:
    """Lets the page run only its own files, and reach only the service and the base map's host."""
    # Leaflet abandons a tile by pointing it at a data: address.
    images = "'self' data:"
    if basemap_url:
        address = urlsplit(basemap_url)
        images += f" {address.scheme}://{address.netloc.replace('{s}', '*')}"
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src {images}; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
