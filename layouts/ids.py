"""Component ids that several pages share. A page keeps its own in an enum of its module."""

from enum import StrEnum


class Shell(StrEnum):
    URL = "url"
    PAGE = "page"
    RELOAD = "reload"
    TOAST = "toast"
    NAV = "nav"
    THEME = "theme-toggle"
