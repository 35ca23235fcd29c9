"""Looks at the addresses given to `init`, one after the other, and joins what their drivers found."""

import asyncio
import os
import re
from collections.abc import Callable, Sequence
from itertools import count

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant import Source
from stringwatch.sources.live.address import Address
from stringwatch.sources.live.driver import Driver, Survey
from stringwatch.sources.live.drivers import driver_for

_PASSWORD = re.compile(r"(//[^:]*:)(.+)@", re.DOTALL)


def survey_addresses(urls: Sequence[str], note: Callable[[str], None]) -> Survey:
    whole = Survey()
    variables: list[str] = []
    drivers = [
        driver_for(_source(url, f"address {number}" if len(urls) > 1 else "the address", variables))
        for number, url in enumerate(dict.fromkeys(urls), 1)
    ]
    for driver in drivers:
        note(f"Looking at {driver.address.shown}")
        found = _survey(driver)
        for line in found.lines:
            note(line)
        _join(whole, found)
    for name in variables:
        whole.lines.append(f"The password is not written down: set {name} in the environment.")
        note(whole.lines[-1])
    return whole


def _source(url: str, place: str, variables: list[str]) -> Source:
    """A password that is written out moves to the environment, so that no driver can draft it."""
    address = Address.of(Source(url, place=place))
    written = _PASSWORD.search(url)
    if address.password and written and not re.fullmatch(r"\$\{\w+\}", written[2]):
        stem = "MQTT_PASSWORD" if address.scheme.startswith("mqtt") else "SOURCE_PASSWORD"
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        name = next(
            name for name in names if os.environ.setdefault(name, address.password) == address.password
        )
        variables += [name] if name not in variables else []
        url = f"{url[: written.start(2)]}${{{name}}}{url[written.end(2) :]}"
    return Source(url, place=place)


def _survey(driver: Driver) -> Survey:
    try:
        found = asyncio.run(driver.survey())
    except BadInput as error:
        raise BadInput(driver.address.hide(str(error))) from None
    found.lines = [driver.address.hide(line) for line in found.lines]
    return found


def _join(whole: Survey, found: Survey) -> None:
    """Two devices that would take one name get a group each, if their sources can say which."""
    whole.lines += found.lines
    for name, inputs in found.groups.items():
        naming = [source for source in found.sources if source.get("group") == name]
        if name in whole.groups and naming:
            names = (f"{name}-{number}" for number in count(2))
            name = next(each for each in names if each not in whole.groups and each not in found.groups)
            for source in naming:
                source["group"] = name
        whole.groups.setdefault(name, {}).update(inputs)
    whole.sources += [source for source in found.sources if source not in whole.sources]
