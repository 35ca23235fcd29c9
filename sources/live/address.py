"""A source's URL, with its secrets taken from the environment and kept out of all that is shown."""

import os
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SHORTEST_SECRET = 4  # a shorter variable is a unit's number or the like, and hiding it would garble messages


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int | None
    query: dict[str, str] = field(repr=False)
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    shown: str  # without the login, and with variables left as they were written
    # Each secret, with what stands for it in messages.
    secrets: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, source: Source) -> Self:
        def secret(found: re.Match[str]) -> str:
            if found[1] not in os.environ:
                raise BadInput(f"{source.place}: set {found[1]} in the environment")
            return quote(os.environ[found[1]], safe="")

        text = _VARIABLE.sub(secret, source.url.strip())
        try:
            url = urlsplit(text)
            # An @ in the query is the end of a password with a ? in it, whose start would pass for the port.
            if not url.hostname or url.port == 0 or url.path.strip("/") or url.fragment or "@" in url.query:
                raise ValueError
        except ValueError:
            # The URL is not repeated, as it may hold a password.
            raise BadInput(
                f"{source.place}: url must look like SCHEME://HOST or SCHEME://HOST:PORT"
                + (". Give a password with / ? or # in it as ${NAME}, from the environment" * ("@" in text))
            ) from None
        username, password = (part and unquote(part) for part in (url.username, url.password))
        shown = re.sub(r"//.*@", "//", source.url.strip(), flags=re.DOTALL)
        named = (
            (os.environ.get(each[1], ""), each[0])
            for each in _VARIABLE.finditer(f"{source.url} {source.options}")
        )
        secrets = {value: name for value, name in named if len(value) >= _SHORTEST_SECRET}
        secrets |= {form: "***" for form in (password, url.password) if form}
        query = dict(parse_qsl(url.query))
        return cls(url.scheme, url.hostname, url.port, query, username, password, shown, secrets)

    def hide(self, text: str) -> str:
        """The text without this address's secrets, which a library's error might repeat."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            for form in dict.fromkeys((repr(secret)[1:-1], secret)):
                text = text.replace(form, self.secrets[secret])
        return text
