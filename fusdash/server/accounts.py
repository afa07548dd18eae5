"""Who may sign in. One file, read afresh each time, so that `fusdash user` acts on a running server."""

from __future__ import annotations

import json
import re
import secrets
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from werkzeug.security import check_password_hash, generate_password_hash

from fusdash.model import InputError
from fusdash.model.errors import require_readable_format
from fusdash.workspace.files import patiently, write_durably

FORMAT = 1
_MIN_PASSWORD_LENGTH = 8
SESSION_LIFETIME_S = 14 * 24 * 3600
_NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,63}")
# scrypt takes 32 MB a hash, so a burst of sign-ins must not run them all at once.
_HASHING = threading.Semaphore(2)


def tidy_name(text: str) -> str:
    return text.strip().lower()


class Accounts:
    """Each account has a random stamp that its sessions carry. A new password draws a new stamp."""

    def __init__(self, workspace: Path) -> None:
        self._folder = workspace / "accounts"
        self._file = self._folder / "accounts.json"

    def names(self) -> list[str]:
        return sorted(self._read())

    def add(self, name: str, password: str) -> None:
        with self._editing() as accounts:
            self.require_free(name)
            accounts[name] = _new_account(password)

    def set_password(self, name: str, password: str) -> None:
        with self._editing() as accounts:
            self.require_known(name)
            accounts[name] = _new_account(password)

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            self.require_known(name)
            del accounts[name]

    def require_free(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot be a user name. Use up to 64 of a-z, 0-9 and . _ @ -, "
                "starting with a letter or digit."
            )
        if name in self._read():
            raise InputError(f"{name} has an account already. For a new password: fusdash user passwd {name}")

    def require_known(self, name: str) -> None:
        if name not in self._read():
            raise InputError(f"There is no account named {name!r}. See them all with: fusdash user list")

    def stamp(self, name: str) -> str | None:
        return self._read().get(name, {}).get("stamp")

    def start_session(self, name: str, password: str) -> dict[str, str] | None:
        """What the signed cookie is to hold, or None. Writes nothing, so it works on a full disk."""
        account = self._read().get(name)
        with _HASHING:
            if account is None:
                generate_password_hash(password)  # An unknown name takes as long as a wrong password.
                return None
            if not check_password_hash(account["password_hash"], password):
                return None
        return {"user": name, "stamp": account["stamp"], "id": secrets.token_hex(16)}

    def user_of(self, session: Mapping[str, Any]) -> str | None:
        account = self._read().get(session.get("user", ""))
        if account and account["stamp"] == session["stamp"] and session["id"] not in account["signed_out"]:
            return session["user"]
        return None

    def end_session(self, session: Mapping[str, Any]) -> None:
        """Refuse this session from now on, even if someone kept a copy of its cookie."""
        now = time.time()
        with self._editing() as accounts:
            if account := accounts.get(session["user"]):
                ended = {**account["signed_out"], session["id"]: now}
                account["signed_out"] = {id: at for id, at in ended.items() if now - at <= SESSION_LIFETIME_S}

    def secret_key(self) -> str:
        """The key that signs cookies, made on first use."""
        path = self._folder / "secret-key"
        with self._lock():
            if not path.exists() or not path.read_text(encoding="utf-8").strip():
                _write_privately(path, secrets.token_hex(32))
            return path.read_text(encoding="utf-8").strip()

    def _read(self) -> dict[str, dict[str, Any]]:
        try:
            stored = json.loads(patiently(self._file.read_bytes))
            version, accounts = stored["format"], dict(stored["accounts"])
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError) as error:
            # Taking this for "no accounts" would open the server.
            raise InputError(
                "The workspace's accounts/accounts.json is damaged. Restore it from a backup, "
                "or delete it and add the users again."
            ) from error
        require_readable_format(version, FORMAT, "The accounts file")
        return accounts

    @contextmanager
    def _editing(self) -> Iterator[dict[str, dict[str, Any]]]:
        with self._lock():
            accounts = self._read()
            yield accounts
            _write_privately(self._file, json.dumps({"format": FORMAT, "accounts": accounts}, indent=1))

    def _lock(self) -> FileLock:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return FileLock(self._folder / "lock")


def _new_account(password: str) -> dict[str, Any]:
    if len(password) < _MIN_PASSWORD_LENGTH:
        raise InputError(f"That password is too short. Use at least {_MIN_PASSWORD_LENGTH} characters.")
    return {
        "password_hash": generate_password_hash(password),
        "stamp": secrets.token_hex(16),
        "signed_out": {},
    }


def _write_privately(path: Path, text: str) -> None:
    write_durably(path, text.encode(), mode=0o600)
