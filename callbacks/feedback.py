"""How a callback answers without an output: a message, another page, or the same page afresh."""

from __future__ import annotations

import secrets
from typing import Any

from dash import Output, ctx, html, set_props
from dash.exceptions import PreventUpdate

from fusdash.layouts.ids import Shell
from fusdash.layouts.widgets import Tone, href
from fusdash.views.session import explain

_LONGEST_POLL_MS = 10_000


def notify(text: Any, tone: Tone = "success") -> None:
    """Show a message in the corner. An error or a warning stays until it is closed; others fade."""
    close = html.Button("Close", className="button quiet toast-close")
    # A new key makes a new element, which restarts the fade.
    toast = html.Div([html.Span(text), close], className=f"notice toast {tone}", key=secrets.token_hex(4))
    set_props(Shell.TOAST, {"children": toast})


def navigate(path: str, **query: Any) -> None:
    set_props(Shell.URL, {"href": href(path, **query)})


def follow_job(job_id: str) -> None:
    """Go to a new job's page, which leads on to its outcome even if the job has ended by then."""
    navigate(f"/jobs/{job_id}", follow=1)


def reload_page() -> None:
    set_props(Shell.RELOAD, {"data": secrets.token_hex(4)})


def one_poll_at_a_time(interval_id: str, period_ms: int) -> list[tuple[Output, Any, Any]]:
    """A polling callback's `running`. Dash drops an answer once a newer request is out, so that must wait."""
    return [(Output(interval_id, "interval"), _LONGEST_POLL_MS, period_ms)]


def require_click() -> Any:
    """The id of what was clicked. Dash also calls back when a button merely appears; that ends here."""
    if not any(trigger["value"] for trigger in ctx.triggered):
        raise PreventUpdate
    return ctx.triggered_id


def on_error(error: Exception) -> None:
    """Dash's handler for whatever a callback raises. The page stays as it was."""
    notify(explain(error), "error")
