"""What each page does. A page's module has `PAGES`, path to view, and `register(app)`."""

from importlib import import_module

from dash import Dash

from fusdash.callbacks import routing

_PAGE_MODULES = [
    "home",
    "importing",
    "recording",
    "recording_details",
    "explore",
    "quality",
    "stimulus",
    "analyse",
    "jobs",
    "result",
    "compare",
    "figure",
    "batch",
    "storage",
    "study",
    "study_import",
    "study_setup",
    "atlas",
    "atlases",
    "registration",
    "help",
]


def register(app: Dash) -> None:
    modules = [import_module(f"fusdash.callbacks.{name}") for name in _PAGE_MODULES]
    routing.register(app, {path: view for module in modules for path, view in module.PAGES.items()})
    for module in modules:
        module.register(app)
