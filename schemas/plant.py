"""A plant as the methods see it. `plant_file` builds one from TOML."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stringwatch.schemas.times import SECOND

USUAL_GRACE_S = 60


@dataclass(frozen=True, slots=True)
class Module:
    """Datasheet values at standard test conditions."""

    name: str
    v_mp: float
    i_mp: float
    v_oc: float
    i_sc: float
    cells: int
    alpha_sc: float  # A/°C
    beta_voc: float  # V/°C
    gamma_pmp: float  # share of power per °C
    bypass_diodes: int = 3

    @property
    def p_mp(self) -> float:
        return self.v_mp * self.i_mp


@dataclass(frozen=True, slots=True)
class Design:
    """What is known of a string. Like strings have equal designs, and share a trained model."""

    module: Module | None = None
    modules: int | None = None  # in series
    parallel: int = 1  # branches measured as one
    zones: int | None = None
    rated_w: float | None = None  # stated, or worked out from the module
    tilt: float | None = None
    azimuth: float | None = None


@dataclass(frozen=True, slots=True)
class Site:
    name: str = ""
    timezone: str = "UTC"
    latitude: float | None = None
    longitude: float | None = None
    weather: str | None = None  # the group whose weather its groups take, unless they name another


@dataclass(frozen=True, slots=True)
class Group:
    site: Site = Site()
    strings: dict[str, Design] = field(default_factory=dict)
    limit_w: float | None = None  # where the inverter clips
    weather: str | None = None  # the group that measures its weather


@dataclass(frozen=True, slots=True)
class Maintenance:
    start_ns: int
    end_ns: int
    group: str | None = None  # None: every group
    strings: tuple[str, ...] = ()  # empty: every string


@dataclass(frozen=True, slots=True)
class Source:
    """A device or broker to collect readings from."""

    url: str  # as written: ${NAME} stands for a secret in the environment
    group: str | None = None
    every_s: float | None = None
    options: dict[str, Any] = field(default_factory=dict)  # its other keys, which its driver checks
    place: str = field(default="the source", compare=False)  # in the plant file, for messages
    folder: Path = field(default=Path(), compare=False)  # that file names are relative to


_UNDECLARED_GROUP = Group()
_UNDECLARED_STRING = Design()


@dataclass(frozen=True, slots=True)
class Plant:
    """`Plant()` is the plant of a user who has no plant file."""

    groups: dict[str, Group] = field(default_factory=dict)
    timezone: str | None = None  # of recorded times without a zone
    maintenance: tuple[Maintenance, ...] = ()
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)  # [methods.NAME] options
    columns: dict[str, Any] = field(default_factory=dict)  # [columns], which the readers check
    sources: tuple[Source, ...] = ()
    grace_ns: int = USUAL_GRACE_S * SECOND  # how long a row waits for its missing values
    retired: dict[str, frozenset[str]] = field(default_factory=dict)  # strings, by group
    retired_groups: frozenset[str] = frozenset()
    other_site: Site = Site()  # of the groups that are not declared

    def group(self, name: str) -> Group:
        return self.groups.get(name, _UNDECLARED_GROUP)

    def site(self, group: str) -> Site:
        return self.groups[group].site if group in self.groups else self.other_site

    def station(self, group: str) -> str | None:
        """The group that the plant file gives as this one's weather station."""
        return self.group(group).weather or self.site(group).weather

    def design(self, group: str, string: str) -> Design:
        return self.group(group).strings.get(string, _UNDECLARED_STRING)

    def designs(self) -> list[Design]:
        """Each different design, once."""
        return list(dict.fromkeys(d for group in self.groups.values() for d in group.strings.values()))
