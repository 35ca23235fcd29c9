"""The words and units of loggers and portals, in English, German, French, Spanish, Italian, Dutch
and Chinese.

Patterns are searched in a header's tokens, in lower case and joined by spaces: Sys1Vdc is "sys 1 vdc".
"""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


# Keys are in lower case without spaces or slashes, but for the one unit that case alone tells apart.
UNITS = {
    name: unit
    for names, unit in {
        "w watt watts wdc wac": Unit("power"),
        "kw kilowatts kwdc kwac": Unit("power", 1e3),
        "mw": Unit("power", 1e6),
        "mW": Unit("power", 1e-3),
        "v volt volts": Unit("voltage"),
        "kv": Unit("voltage", 1e3),
        "mv": Unit("voltage", 1e-3),
        "a amp amps ampere amperes": Unit("current"),
        "ma": Unit("current", 1e-3),
        "ka": Unit("current", 1e3),
        "wm2 wqm wsqm": Unit("irradiance"),
        "kwm2": Unit("irradiance", 1e3),
        "c °c oc degc celsius": Unit("temp"),
        "f °f degf fahrenheit": Unit("temp", 5 / 9, -160 / 9),
        "k kelvin": Unit("temp", 1.0, -273.15),
        "wh": Unit("energy"),
        "kwh": Unit("energy", 1e3),
        "mwh": Unit("energy", 1e6),
        "%": Unit("share"),
        "hz var kvar va kva kvarh kwp wp kwkwp kwhkwp whm2 kwhm2 mjm2 jm2 deg ° mm hpa mbar": Unit("other"),
        "ohm kohm mohm ω kω mω ah ms rpm": Unit("other"),
    }.items()
    for name in names.split()
}


# Chinese has no spaces to split at, so its words are replaced first. A longer word comes before its parts.
_CHINESE = {
    "功率因数": "factor", "无功": "reactive", "有功": "active", "发电量": "energy", "电量": "energy",
    "功率": "power", "电压": "voltage", "电流": "current", "输入": "input", "输出": "output",
    "直流": "dc", "交流": "ac", "电网": "grid", "组串": "string", "组件": "module", "环境": "ambient",
    "温度": "temperature", "辐照度": "irradiance", "状态": "status", "逆变器": "inverter",
    "设备": "device", "电站": "site", "名称": "name", "电池": "battery", "相": "phase",
    "线": "line", "总": "total",
}  # fmt: skip
_RUN_TOGETHER = re.compile(r"\b(string|str|array)(?=cur|volt|power)", re.I)
_CHINESE_WORD = re.compile("|".join(_CHINESE))


def plain_words(header: str) -> str:
    header = _RUN_TOGETHER.sub(r"\1_", header)
    return _CHINESE_WORD.sub(lambda match: f" {_CHINESE[match[0]]} ", header)


def _any(whole: str, within: str = "") -> re.Pattern[str]:
    """A pattern for whole tokens, and for stems that count inside a longer token too."""
    return re.compile("|".join([rf"\b(?:{'|'.join(whole.split())})\b", *within.split()]))


NOT_A_MEASUREMENT = _any(
    "min max std stdev sd limit setpoint rated nominal expected forecast predicted simulated modell?ed flag "
    "mask label fault faults class target anomaly quality alarm error code status state mode id index "
    "record unnamed count sample ratio pr lat lon latitude longitude year time timestamp",
)
NOT_THE_ARRAY = _any(
    r"pf cos var varac kvar va vaac bus link ground earth iso riso leakage residual batt? batt\w+ soc load "
    r"consum\w+ verbrauch import export purchased feed meter backup eps charge discharge fan wind ws wd wdir "
    "rh rain snow snowfall azimuth aoi tilt angle albedo hours isc voc sc oc cloud clouds capacity",
    r"reactive apparent blind schein factor freq efficien wirkungsgrad insulation resist humid pressure "
    r"precip zenith elevation speed direction soiling",
)
TEMPERATURE = _any(r"t tmod\w* tamb\w* tcell tpv pvt tair tbom", r"temp(?!o\b|s\b) tmp")
OTHER_TEMPERATURE = _any(
    r"inv inve\w+ internal inner cabinet cpu das cjc logger sink igbt dew ptemp",
    r"ref\s?cell heatsink batter",
)
IRRADIANCE = _any(
    r"g(?!\s\d+\s[apv]\b) irr poa gpoa gti gii ghi gh dni dhi rad sr sunlight",
    r"irrad insol radia pyrano strahlung instraling "
    r"irraggia ensoleill ^poa",
)
OTHER_LIGHT = _any(
    "direct diffuse dni dhi beam rear back reflected clearsky clear daily cumulative sum tot mv uv net"
)
SENSOR_RANKS = {
    "irradiance": (
        (0, _any("gti gii gpoa plane tilt tilted inclined", r"\bpoa")),
        (3, _any("ghi gh global horizontal", "horiz global")),
        (2, _any("ref", r"ref\s?cell")),
        (1, re.compile("")),
    ),
    "temp_module": (
        (0, _any(r"mod bom tbom tmod\w* pvt tpv pv cell tcell back", r"modul mdul módul modtemp")),
        (1, _any("panel panneau pannello paneel")),
    ),
    "temp_air": (
        (0, _any(r"amb tamb\w* air tair outdoor outside env", "ambi umgeb aussen außen environ")),
        (1, re.compile(r"^(?:t|temp|temperature?)(?: \d+)?$")),
    ),
}

BATTERY_CHARGE = _any("soc", r"state\sof\scharge ladezustand ladestand batter\w+\s(?:level|percent|capacity)")
LIMIT = re.compile("limit|begrenz")
NOT_A_LIMIT = re.compile("batt|charg|soc|reactive|import")
# The span of a counter says nothing of whose it is.
PERIOD = re.compile("e|daily|(to)?day|totals?|lifetime|cumulative|counter|month(ly)?|annual|yearly")
# A name made of these can only be a part of an array.
PART_OF_AN_ARRAY = re.compile(r"[a-z]|\d+|inv|wr|str|mppt|cb|scb|smb|sys|combiner|box|array")
# What a word for a quantity says besides: the "str" of Istr, the "netz" of Netzleistung.
COMPOUND = re.compile(r"[uvi](str)|(\w{3,}?)s?(?:leistung|spannung|strom|ertrag|energie)")

_ENERGY = r"e[ad]c|e?(?:day|today|total)sum|e(?:day|today|total)|k?wh|yield|\w*(?:energ|ertrag)\w*"
_POWER = r"power|pwr|pow|p(?:[ad]c|pv|mpp?)|k?w[ad]c|watts?|\w*leistung|puissance|potencia|potenza|vermogen"
_VOLTAGE = r"voltage|volts?|vol|[uv](?:[ad]c|pv|mpp?|str|in)|\w*spannung|tensi[oó]ne?|spanning"
_CURRENT = r"current|curr?|amps?|i(?:[ad]c|pv|mpp?|str|in)|\w*strom|courant|corrie?nte|corrente|stroom"
QUANTITIES = (
    ("energy", re.compile(rf"\b(?:{_ENERGY}|daily|cumulative|lifetime|counter)\b|^e\b")),
    ("power", re.compile(rf"\b(?:{_POWER})\b|[ad]cpower|activepower|^p\b|\bp(?: \d+)?$")),
    ("voltage", re.compile(rf"\b(?:{_VOLTAGE})\b|dcvolt|^[uv]\b|\b[uv](?: \d+)?$")),
    ("current", re.compile(rf"\b(?:{_CURRENT})\b|dccurr|^i\b|\bi(?: \d+)?$")),
    ("power", re.compile(r"\b(?:panel|module) \d+$")),
    ("voltage", re.compile(r"\b(?:zone|vz) \d+$")),
)
QUANTITY_TOKEN = re.compile(rf"(?:[ad]c|active)?(?:{_ENERGY}|{_POWER}|{_VOLTAGE}|{_CURRENT})")
LETTERS = {"power": ("p",), "voltage": ("u", "v"), "current": ("i",)}
_FILLER = "ac dc pv input output active avg mean average value measured actual of ms side solar generation"
FILLER = frozenset(_FILLER.split())
SYNONYMS = {"string": "str", "strang": "str", "inverter": "inv", "mpp": "mppt", "tracker": "mppt"}
AC = _any(r"[puvi]?ac k?wac acpower active activepower output grid phase line netz l\s[123]", "wirkleistung")
GENERATION = _any("solar yield", "produ[ckz] genera[tczç] geração erzeug ertrag opbrengst 発電 发电 발전")
PHASE = _any(r"phase phs l\s[123]")
DC = _any(r"[puvi]?(?:dc|pv|mpp?t?) k?wdc dc\w+ input str string")
TOTAL = _any(r"total totals totale tot sum summe gesamt\w* all overall plant site average")
PARTS = {
    "power": re.compile(r"(?:(?<![a-z])|(?-i:(?=[PM][a-z])))(?:panel|module?)[ _#-]*(?P<number>\d+)", re.I),
    "voltage": re.compile(r"(?:zone|(?<![a-z])v?z)[ _#-]*(?P<number>\d+)", re.I),
}

TIME = re.compile(
    r"(?:(?:local|utc|unix|sample|relative|elapsed|start|log) ?)?"
    r"(?:t|ts|(?:date ?)?time(?: ?stamp)?|date|epoch|elapsed|seconds|"
    r"zeit(?:stempel)?|datum|fecha|temps|tiempo)"
    r"(?: in)?(?: (?:utc|local|s|sec|seconds|ms|us|μs|ns|min|h))?"
)
STATUS = _any("status state zustand estado stato état")
# Columns of a long table that say whose row it is, from the widest to the narrowest. Whole headers.
_ID = r"(?: ?(?:id|name|no|nr|number|key|label|sn|code))?"
LEVELS = {
    level: re.compile(rf"(?:{names}){_ID}")
    for level, names in {
        "site": "plant|site|station|system|park|anlage|planta",
        "group": "group|array|block",
        "inverter": "inverter|inv|device|manage ?object|source|serial|sn|equipment|asset|wechselrichter|wr|"
        "inversor|onduleur",
        "combiner": "combiner(?: box)?|cb|scb|smb",
        "mppt": "mppt|tracker",
        "string": "string|str|strang|channel|input|id|name|sensor|entity",
        "panel": "panel|module",
        "zone": "zone",
        "quantity": "quantity|variable|metric|measurement|measure|parameter|signal|tag|field",
        "unit": "units?",
        "sweep": "sweep|curve|trace",
    }.items()
}
