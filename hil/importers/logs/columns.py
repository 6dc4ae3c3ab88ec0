"""What a column's header means: its quantity, its unit, and how good a source of it it is."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True, eq=False)
class ColumnKind:
    """A quantity that a log's column may hold, with its names and units."""

    name: str
    """As in `--column NAME=HEADER`."""
    key: str
    """The project's own header for it."""
    names: tuple[str, ...]
    """Patterns for a header without its unit, spaces and marks, in lower case; the best first."""
    units: Mapping[str, float]
    """The factor to the project's unit, by unit. Empty for what has no unit."""


@dataclass(frozen=True)
class Column:
    """A column of a log that may hold a quantity."""

    index: int
    header: str
    unit: str
    """One of its quantity's units, or empty if the file names none."""
    rank: int
    is_given: bool = False


# fmt: off
_SPELLINGS = {
    "s": "sec secs second seconds ssxxx 초", "ms": "msec millisecond milliseconds",
    "min": "mins minute minutes 분", "h": "hr hrs hour hours", "d": "day days",
    "h:m:s": "hmins hmmss hhmmss hminsms hmmssms hhmmssms hmsms hhmmssfff hhmmsssss dhms ddhhmmss"
    " hhmmssxxx",
    "mm:ss": "mmssms", "hh:mm": "hmm hmin",
    "A": "amp amps ampere amperes", "mA": "mamp mamps milliamp milliamps milliampere milliamperes",
    "uA": "uamps microampere âua", "V": "volt volts", "mV": "mvolt mvolts millivolt millivolts",
    "Ah": "ahr amphr amphrs amphour amphours amperehour", "mAh": "mahr mamphr milliamperehour",
    # The degree sign, as it arrives through a wrong code page.
    "C": "degc celsius degreec degreesc degreecelsius degreescelsius oc øc âc ?c ??c ? ï?12c",
    "F": "degf fahrenheit ?f", "K": "kelvin", "W": "watt watts",
}
_AMPERE_HOURS = {"Ah": 1.0, "mAh": 1e-3, "uAh": 1e-6}
_OF_CELL = "(cell|batt?|battery|measured|actual|terminal)"
_TEMP = "(temp|temperature|temperatur|온도|温度)"
# The words that may stand around a measurement's name. Any other, such as max, limit, set, aux or
# 12V, makes the column something else.
_PACK = "pack|hv|highvoltage|traction|string|stack|rack|total|sum(med)?|总|팩"
_BATTERY = f"({_PACK}|cell|batt?|batter(y|ie)|akku|module|main|dc|电池|배터리|셀)"
_AS_MEASURED = "bms|meas(ured)?|act(ual)?|inst(ant(aneous)?)?|terminal|net"
_OF_BATTERY = f"({_BATTERY}|{_AS_MEASURED})"
_WHOSE = f"{_OF_BATTERY}{{0,3}}{_BATTERY}"
_ON_CELL = "cell|surf(ace)?|skin|zell(en?)?|oberfl(ä|ae)chen?|表面|电芯|표면|셀"
_AT_SENSOR = (
    f"({_OF_BATTERY}|{_ON_CELL}|can|case|casing|body|core|tab|dut|sample|top|bottom|side|mid(dle)?"
    "|cent(er|re)|pos(itive)?|neg(ative)?|avg|average|mean|sensor|probe|thermocouple|thermistor"
    "|ntc|tc|aux|of|on|at|the|\\d(?!\\d*v))"
)
_SENSOR = f"(?!batt\\d*$){_AT_SENSOR}{{0,5}}({_TEMP}|t){_AT_SENSOR}{{0,5}}"
_AIR = "(amb|ambient|chamber|environment|ev)"


def _everyday(name: str) -> str:
    """As in `HV Battery Current` and `I_pack`; in `Pack Amps` the unit stands for the name."""
    return f"{_OF_BATTERY}{{0,4}}({name}){_OF_BATTERY}{{0,3}}|{_WHOSE}"


EVERYDAY = 2
"""The rank of a current or a voltage by a name that no cycler gives it."""
AMBIENT = 5
"""The rank of the air's temperature, which stands in for the cell's."""

TOTAL, PLAIN, IN_STEP = 0, 1, 2
"""The ranks of time. What is just called time may restart at each step."""
TIME = ColumnKind("time", "time_s", (
    "(test|total|elapsed|cumulative|run|prog|program|totaltest)time|programduration|timeelapsed"
    "|test|elapsed|(총|누적|경과|시험)시간|总时间|测试时间|gesamtzeit|progrzeit",
    "time|t|(relative|record)time|timestamp|zeit|시간|(相对)?时间|",
    "steptime|stepduration|tstep|step|스텝시간|工步时间|schrittzeit",
), {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0,
    "h:m:s": 1.0, "mm:ss": 1.0, "hh:mm": 60.0, "dmy": 1.0, "mdy": 1.0, "ymd": 1.0})
STAMP = ColumnKind("date", "date", (
    "date(and)?time|timestamp|(absolute|abs|real|dpt|system|unix|epoch|local)time(stamp)?|일시|绝对时间"
    "|zeitstempel",
    "date|datum|날짜|日期",
), TIME.units)
CURRENT = ColumnKind("current", "current_a", (
    f"current|cur|curr|i|amps|{_OF_CELL}current|current{_OF_CELL}|ibatt?|icell|strom|전류|电流",
    "packcurrent|instantaneous(amps)?|",
    _everyday("current|curr?|amps?|amperage|i|strom|전류|电流"),
), {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "kA": 1e3})
VOLTAGE = ColumnKind("voltage", "voltage_v", (
    f"voltage|vol|volts?|u|v|potential|ecell|eweece|{_OF_CELL}voltage|voltage{_OF_CELL}"
    "|[uv](batt?|cell)|spannung|전압|电压",
    "ewe|e|packvoltage|instantaneous(volts)?|",
    _everyday("voltage|volts?|vol|[uv]|spannung|전압|电压"),
), {"V": 1.0, "mV": 1e-3})
TEMPERATURE = ColumnKind("temperature", "temperature_c", (
    f"({_OF_CELL}|surface){_TEMP}(t?\\d+)?|{_TEMP}({_OF_CELL}|surface)|t(cell|batt?)",
    f"(?=.*({_ON_CELL}))(?!.*(avg|average|mean)){_SENSOR}",
    f"{_TEMP}|t",
    f"(aux|log)?{_TEMP}[at]?\\d*|(aux(ch)?(tu\\d+)?)?t\\d*|avgt",
    _SENSOR,
    f"{_AIR}({_TEMP}|t)|({_TEMP}|t){_AIR}",
), {"C": 1.0, "K": 1.0, "F": 5 / 9})
COUNTER = ColumnKind("counter", "ah", (
    "netcapacity|qqo|qq0|ah|ahaccu|ahakku|ahbal|",
    "capacity|cap|amphours|용량|容量",
), _AMPERE_HOURS)
CHARGED = ColumnKind("charged", "charged_ah", (
    "(charge|charging|chg)cap(acity)?|qcharge|ahcha|ahch|cap(acity|acitance)?chg",
), _AMPERE_HOURS)
DISCHARGED = ColumnKind("discharged", "discharged_ah", (
    "(discharge|discharging|dchg)cap(acity)?|qdischarge|ahdch|ahdis|cap(acity|acitance)?dchg",
), _AMPERE_HOURS)
POWER = ColumnKind("power", "power_w", ("power|p",), {"W": 1.0, "mW": 1e-3, "kW": 1e3})
STATE = ColumnKind("state", "state", (
    "state|status|md|mode|step(type|name|mode|state)|workmode|command|kind|direction|상태|状态|工步类型"
    "|zustand",
), {})
STEP = ColumnKind("step", "step_index", (
    "step(count|number)", "steps?|step(index|id|no)|ns|line|스텝|工步号|步次|schritt",
), {})

# Columns that together are one maker's, for what a header leaves unsaid. Each of these makers
# counts charge as positive, if it gives a sign at all, and writes s, A, V and °C if it names none.
_MAKERS = {
    "Arbin": ("datapoint", "testtime.*", "step(index|id)", "cycle(index|id)"),
    "Maccor": ("rec", "cyc|cycle[cp]?", "step"),
    "Digatron": ("progtime.*|programduration.*", "status"),
    "Bitrode": ("loopcounter1", "totaltime.*"),
    "BioLogic": ("times", "ewev|ecellv", "ima"),
    "Novonix": ("runtimeh", "potentialv"),
    "the Battery Data Format": ("testtime(milli)?second", "currentampere"),
}
# fmt: on
_FORMAT_LABELS = {"test time / s", "current / a", "voltage / v"}


def words(text: str) -> list[str]:
    """A header's words: `Current (mA)`, `current_ma` and `Current/mA` all give current, ma.

    A lost sign stays, as `?`: it may have been the µ of µA. So do the bars of `|I|`.
    """
    text = unicodedata.normalize("NFKC", text[:200]).casefold()
    text = re.sub(r"[^\w\0-\x7f°](?=(a|ah|v|s)\b)", _lost_sign, text)
    return re.findall(r"(?:[^\W_]|[%?|])+", re.sub("[\ufffd¿]", "?", text).replace("\u03bc", "u"))


def _lost_sign(sign: re.Match[str]) -> str:
    """A wrong code page makes a symbol of µ. A bracket or a dash is none."""
    return "?" if unicodedata.category(sign[0])[0] in "SC" else sign[0]


def compact(text: str) -> str:
    return "".join(words(text))


def find_unit(text: str, quantity: ColumnKind) -> str | None:
    spelt = compact(text)
    known = (u for u in quantity.units if spelt in (compact(u), *_SPELLINGS.get(u, "").split()))
    return next(known, None)


@lru_cache(maxsize=4096)
def meaning(header: str, quantity: ColumnKind) -> tuple[int, str] | None:
    """The rank and the unit, if the header names this quantity."""
    # Arbin puts a sensor's number after its unit.
    parts = words(re.sub(r"(?<=\))_\d+\s*$", "", header) if quantity is TEMPERATURE else header)
    # T_min is a temperature, and t (min) a time.
    if not parts or parts[0][0].isdigit() or re.fullmatch(r"\s*(T\W*|[tT]_)min\W*", header):
        return None
    for name, spelt in _splits(header, parts, quantity):
        unit = find_unit(spelt, quantity) if spelt else ""
        is_too_little = quantity.units and (name, unit) in _TOO_LITTLE
        if unit is None or is_too_little or (not name and spelt in _NO_NAMES):
            continue
        # A bare T or Pack says too little.
        if not unit and re.fullmatch(r"t\d*|t.." if quantity is TEMPERATURE else _WHOSE, name):
            continue
        for rank, pattern in enumerate(quantity.names):
            if re.fullmatch(pattern, name):
                # BioLogic's <I> is the mean since the row before; its I is preferred.
                return rank + ("<" in header), unit
    return None


def _splits(header: str, parts: list[str], quantity: ColumnKind) -> list[tuple[str, str]]:
    """Each way to read the words as a name and a unit, the likeliest first."""
    text = "".join(parts)
    cuts = [len("".join(parts[:n])) for n in range(len(parts) - 1, -1, -1)]
    # The unit may end a longer word, as in PackAmps. But Steps and Times are plurals.
    if len(parts[-1]) > 3:
        is_plural = quantity.units is TIME.units and not re.search(r"[a-z][A-Z]\W*$", header)
        cuts += range(max(3, cuts[0] + 1, len(text) - 12), len(text) - is_plural)
    # A reading with a unit comes first: Amps is a unit before it is a name.
    return [(text[:cut], text[cut:]) for cut in (*cuts, len(text))]


_TOO_LITTLE = {("t", "d"), ("test", ""), ("step", ""), ("e", ""), ("p", "")}
_NO_NAMES = {"s", "ms", "us", "min", "h", "d", "day", "hour", "minute", "second", "a", "ua", "ka"}


def find_columns(headers: Sequence[str], quantity: ColumnKind) -> list[Column]:
    """Every column that may be the quantity, the best first."""
    found = [
        Column(index, header.strip(), meant[1], meant[0])
        for index, header in enumerate(headers)
        if (meant := meaning(header, quantity))
    ]
    return sorted(found, key=lambda column: (column.rank, not column.unit))


def is_of_pack(column: Column) -> bool:
    return bool(re.search(_PACK, compact(column.header)))


def unknown_unit(headers: Sequence[str], quantity: ColumnKind) -> str | None:
    """The complaint about a header that is the quantity's name and one more word, if any is."""
    for header in headers:
        *name, last = words(header) or [""]
        if len("".join(name)) > 2 and re.fullmatch(quantity.names[0], "".join(name)):
            return f"column {header.strip()!r} has the unknown unit {last!r}"
    return None


def find_maker(headers: Sequence[str]) -> str | None:
    if {header.strip().lower() for header in headers} >= _FORMAT_LABELS:
        return "the Battery Data Format"
    names = [compact(header) for header in headers]
    for maker, patterns in _MAKERS.items():
        if all(any(re.fullmatch(pattern, name) for name in names) for pattern in patterns):
            return maker
    return None


def option(quantity: ColumnKind, header: str = "HEADER", unit: str = "") -> str:
    """The option that settles a doubt, for a message."""
    return f'--column "{quantity.name}={header}{unit and ":"}{unit}"'


def choice(quantity: ColumnKind, column: Column, headers: Sequence[str]) -> str:
    """The option that takes this column, by its number if its name is not its own."""
    is_shared = [header.strip() for header in headers].count(column.header) > 1
    return option(quantity, f"#{column.index + 1}" if is_shared else column.header)


def passed_over(quantity: ColumnKind, others: Sequence[Column], headers: Sequence[str]) -> str:
    """The end of a note on a column: which others could have been taken, and how."""
    if not others:
        return ""
    names = ", ".join(repr(other.header) for other in others[:6])
    more = f" and {len(others) - 6} more" if len(others) > 6 else ""
    return f"; passed over {names}{more} (choose as in {choice(quantity, others[0], headers)})"
