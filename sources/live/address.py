"""A source's URL, with its secrets taken from the environment and kept out of all that is shown."""

import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source

_VARIABLE = re.compile(r"\$\{(\w+)\}")


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int | None
    query: dict[str, str] = field(repr=False)
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    shown: str  # without the login, and with variables left as they were written

    @classmethod
    def of(cls, source: Source) -> Self:
        def secret(found: re.Match[str]) -> str:
            if found[1] not in os.environ:
                raise BadInput(f"{source.place}: set {found[1]} in the environment")
            return quote(os.environ[found[1]], safe="")

        text = _VARIABLE.sub(secret, source.url.strip())
        try:
            url = urlsplit(text)
            if not url.hostname or url.port == 0 or url.path.strip("/") or url.fragment:
                raise ValueError
        except ValueError:
            # The URL is not repeated, as it may hold a password.
            raise BadInput(
                f"{source.place}: url must look like SCHEME://HOST or SCHEME://HOST:PORT"
            ) from None
        username, password = (part and unquote(part) for part in (url.username, url.password))
        shown = re.sub(r"//.*@", "//", source.url.strip(), flags=re.DOTALL)
        return cls(url.scheme, url.hostname, url.port, dict(parse_qsl(url.query)), username, password, shown)
