"""Filling a template, with its styles, scripts and data inside it."""

from __future__ import annotations

import base64
import hashlib
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from marls_envs.common.files import PathLike, atomic_write

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = "chart.js", "viewport.js", "maps.js", "tracks.js", "main.js"


def write_page(path: PathLike, template: str, data: dict[str, Any], **context: Any) -> None:
    """Every string is escaped, and the page's policy lets only our own script run and nothing be fetched."""
    script = "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    templates = Environment(
        loader=FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    page = templates.get_template(template).render(
        data=data,
        style=Markup((_ASSETS / "report.css").read_text(encoding="utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **context,
    )
    with atomic_write(path) as stream:
        stream.write(page.encode(errors="replace"))
