"""The certificates of an mqtts:// source."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant_file.table import Table
from stringwatch.sources.live.address import Address

FILE_KEYS = ("ca_file", "cert_file", "key_file")


@dataclass(frozen=True)
class Tls:
    files: dict[str, Path]
    place: str

    @classmethod
    def read(cls, settings: Table, address: Address, folder: Path) -> Self | None:
        """The files may also be named in the URL's query, as `init` takes nothing but a URL."""
        if address.query.keys() - FILE_KEYS:
            raise settings.error(f"after the ? of the url there may only be {', '.join(FILE_KEYS)}")
        names = {key: settings.text(key) or address.query.get(key) for key in FILE_KEYS}
        files = {key: (folder / name).absolute() for key, name in names.items() if name}
        if address.scheme != "mqtts":
            if files:
                raise settings.error(f"{next(iter(files))} is for TLS: start the url with mqtts://")
            return None
        if "key_file" in files and "cert_file" not in files:
            raise settings.error("add cert_file, the certificate that key_file belongs to")
        tls = cls(files, settings.place)
        if files:
            tls.context()
        return tls

    def context(self) -> ssl.SSLContext:
        """Verifies the broker and its host name. Made for each connection, to take up renewed files."""
        ca, cert, key = map(self.files.get, FILE_KEYS)
        try:
            context = ssl.create_default_context(cafile=ca)
        except (OSError, ValueError) as error:
            raise BadInput(f"{self.place}: ca_file {ca}: {_cause(error)}. Give a PEM certificate") from None
        try:
            if cert:
                # Without a password OpenSSL would stop to ask for one.
                context.load_cert_chain(cert, key, password="")
        except (OSError, ValueError) as error:
            raise BadInput(
                f"{self.place}: cert_file {cert} or its key: {_cause(error)}. "
                "Give a PEM certificate and its key, without a passphrase"
            ) from None
        return context


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    return "it cannot be used"
