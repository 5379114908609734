"""HTML from the templates, with every value escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamcfsa.experiments.wording import printable
from streamcfsa.monitor import labels, readings

_TEMPLATES = Environment(
    loader=PackageLoader("streamcfsa.monitor"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters["printable"] = printable


def render(template: str, **values: object) -> str:
    return (
        _TEMPLATES.get_template(template)
        .render(labels=labels, readings=readings, **values)
        .lstrip()
    )


def source(name: str) -> str:
    """One of the project's own files, as it is."""
    assert _TEMPLATES.loader
    return _TEMPLATES.loader.get_source(_TEMPLATES, name)[0]
