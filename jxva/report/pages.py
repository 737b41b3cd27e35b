"""The templates of the HTML pages. Whatever is put into them is escaped."""

from pathlib import Path

import jinja2


def environment() -> jinja2.Environment:
    folder = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(loader=folder, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
