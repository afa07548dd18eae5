"""How a server is set up. Light to import, because the command line takes its defaults from here."""

from __future__ import annotations

import ipaddress
import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

from fusdash.model import InputError

_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::(?P<port>[0-9]{1,5}))?")
_PREFIX = re.compile(r"(/[A-Za-z0-9_~@-][A-Za-z0-9_~@.-]*)*")


def default_workspace() -> Path:
    """FUSDASH_WORKSPACE, or a folder where this system keeps a user's application data."""
    if chosen := os.environ.get("FUSDASH_WORKSPACE"):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "fusdash"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "fusdash"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "fusdash"


def split_host(text: str) -> tuple[str, str | None]:
    """The name and port of a Host header. The name is empty if the text is malformed."""
    match = _HOST.fullmatch(text.lower())
    return (match["address"] or match["name"], match["port"]) if match else ("", None)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass
class Settings:
    workspace: Path = field(default_factory=default_workspace)
    host: str = "127.0.0.1"
    port: int = 8050
    url_prefix: str = ""
    allowed_hosts: tuple[str, ...] = ()
    require_login: bool = False
    open_browser: bool = True
    demo: bool = False
    import_roots: tuple[Path, ...] = ()
    workers: int | None = None
    scheduler: str | None = None
    quota_gb: float | None = None
    job_minutes: float | None = None
    job_memory_gb: float | None = None
    upload_expiry_hours: float = 48
    cache_gb: float = 1

    def __post_init__(self) -> None:
        self.workspace = Path(self.workspace).expanduser().absolute()
        self.url_prefix = _tidy_prefix(self.url_prefix)
        self.allowed_hosts = tuple(_tidy_host(host) for host in self.allowed_hosts)
        self.import_roots = tuple(_existing_folder(Path(root)) for root in self.import_roots)
        if not 0 <= self.port <= 65535:
            raise InputError(f"There is no port {self.port}. Give --port a number from 0 to 65535.")

    @property
    def is_shared(self) -> bool:
        """Whether other people are meant to reach this server, so that everyone must sign in."""
        return self.require_login or bool(self.allowed_hosts) or not is_loopback(self.host)


def _tidy_prefix(text: str) -> str:
    prefix = f"/{text.strip('/')}".rstrip("/")
    if not _PREFIX.fullmatch(prefix):
        raise InputError(f"--url-prefix {text!r} is not a plain path. Give one such as /fusdash.")
    return prefix


def _tidy_host(text: str) -> str:
    name, _ = split_host(f"[{text}]" if text.count(":") > 1 and "[" not in text else text)
    if not name:
        raise InputError(
            f"--allowed-host {text!r} is not a host name. Give the bare name, such as fus.example.org."
        )
    return name


def _existing_folder(path: Path) -> Path:
    if not path.expanduser().is_dir():
        raise InputError(f"--import-root {path} is not a folder. Give one that exists.")
    return path.expanduser().resolve()
