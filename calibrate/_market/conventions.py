"""The conventions of a market: the content of market.json that says what a quote or a trade means."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .._text import Style, at, key, quoted, spellings, tenors
from .._text.values import boolean, one_of, split_keys, text

DAY_COUNTS = spellings(**{
    "Act/360": "actual360 a360",
    "Act/365F": "act365 actual365 a365 a365f actual365fixed act365fixed",
    "30/360": "thirty360 bondbasis 30360bondbasis",
    "30U/360": "30360us 30us360",
    "30E/360": "eurobondbasis",
    "Act/Act": "actactisda actualactual",
})  # fmt: skip
ROLLS = ("modified following", "following", "preceding", "unadjusted")
ROLL_NAMES = {key(roll): roll for roll in ROLLS} | {"mf": ROLLS[0], "modfollowing": ROLLS[0]}

_USUAL = {"period": "3M", "swap_fixed_period": "1Y", "day_count": "Act/360", "fixed_day_count": "Act/360"}
_OVERNIGHT = _USUAL | {"swap_float_period": "1Y", "backward_looking": True, "end_of_month": True}
_EURIBOR = _USUAL | {"backward_looking": False, "calendar": "TARGET", "fixed_day_count": "30/360"}
_STERLING = {"calendar": "UK", "day_count": "Act/365F", "fixed_day_count": "Act/365F", "spot_lag": 0}
PRESETS: dict[str, dict[str, Any]] = {
    "SOFR": _OVERNIGHT | {"calendar": "SOFR", "payment_lag": 2},
    "ESTR": _OVERNIGHT | {"calendar": "TARGET", "payment_lag": 1},
    "SONIA": _OVERNIGHT | _STERLING,
    "Euribor3M": _EURIBOR,
    "Euribor6M": _EURIBOR | {"period": "6M"},
}
_PRESET_NAMES = {key(name): name for name in PRESETS}
_PRESET_NAMES |= {"€str": "ESTR", "ester": "ESTR", "euribor": "Euribor6M"}


def _period(value: object, name: str) -> str:
    return str(tenors.period(text(value, name), f'setting "{name}"'))


def _lag(value: object, name: str) -> int:
    if (days := text(value, name).lower().removesuffix("d").removesuffix(".0")) not in map(str, range(11)):
        raise ValueError(f'the setting "{name}" must be from 0 to 10 business days, got {quoted(value)}')
    return int(days)


_PARSERS: dict[str, Callable[[object, str], Any]] = {
    **dict.fromkeys(("date", "currency", "index", "description", "calendar", "fixing_calendar"), text),
    **dict.fromkeys(("period", "swap_fixed_period", "swap_float_period"), _period),
    **dict.fromkeys(("backward_looking", "end_of_month"), boolean),
    **dict.fromkeys(("day_count", "fixed_day_count"), one_of(DAY_COUNTS)),
    **dict.fromkeys(("spot_lag", "payment_lag"), _lag),
    "day_first": boolean,
    "vol_time": one_of(("decaying", "end")),
    "preset": one_of(_PRESET_NAMES),
    "roll": one_of(ROLL_NAMES),
}
KEYS = tuple(_PARSERS)
_NEEDED = {
    "period": 'the length of a caplet, such as "3M"',
    "swap_fixed_period": 'the length of a swap\'s fixed coupon, such as "1Y"',
    "backward_looking": "true for a compounded overnight rate, false for an Ibor rate",
}
_DAY_COUNT_TERMS = ("day_count", "fixed_day_count")
_CALENDAR_TERMS = (*_DAY_COUNT_TERMS, "fixing_calendar", "spot_lag", "payment_lag", "roll", "end_of_month")


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What market.json says, with any preset filled in. Build one with `from_json`, which checks it.

    Without a `calendar`, a month is a twelfth of a year and the fields after it have no effect.
    """

    date: str | None = None
    currency: str = ""
    index: str = ""
    description: str = ""
    period: str
    swap_fixed_period: str
    swap_float_period: str | None = None
    backward_looking: bool
    vol_time: str = "decaying"
    day_first: bool | None = None
    preset: str | None = None
    calendar: str | None = None
    fixing_calendar: str | None = None
    day_count: str = "Act/360"
    fixed_day_count: str = "Act/360"
    spot_lag: int = 2
    payment_lag: int = 0
    roll: str = ROLLS[0]
    end_of_month: bool = False

    @property
    def today(self) -> tenors.Date | None:
        return None if self.date is None else tenors.Date.fromisoformat(self.date)

    @property
    def caplet_tenor(self) -> tenors.Tenor:
        return tenors.period(self.period, "period")

    @property
    def fixed_tenor(self) -> tenors.Tenor:
        return tenors.period(self.swap_fixed_period, "swap_fixed_period")

    @property
    def float_tenor(self) -> tenors.Tenor:
        return tenors.period(self.swap_float_period or self.period, "swap_float_period")

    @classmethod
    def from_json(cls, data: Mapping[str, Any], place: str = "the conventions") -> "Conventions":
        with at(place):
            if not isinstance(data, Mapping):
                raise ValueError(f"they must be a JSON object, got {quoted(data)}")
            given = {name: _PARSERS[name](value, name) for name, value in split_keys(data, KEYS)[0].items()}
            preset = PRESETS.get(given.get("preset", ""), {})
            if given.get("backward_looking") not in (None, preset.get("backward_looking")) and preset:
                raise ValueError(f'"backward_looking" contradicts the preset {given["preset"]}')
            given = preset | given
            for name, meaning in _NEEDED.items():
                if name not in given:
                    raise ValueError(f'"{name}" is missing: {meaning}. A "preset" can give it too')
            if "calendar" in given:
                if missing := [name for name in _DAY_COUNT_TERMS if name not in given]:
                    raise ValueError(f'with a "calendar", "{missing[0]}" is needed too, such as "Act/360"')
            elif unused := [name for name in _CALENDAR_TERMS if name in given]:
                raise ValueError(f'"{unused[0]}" needs a "calendar", such as "TARGET" or "weekends"')
            if "date" in given:
                style = Style(told_day_first=given.get("day_first"), home="in market.json")
                given["date"] = tenors.date(given["date"], style).isoformat()
            return cls(**given)

    def to_json(self) -> dict[str, Any]:
        unused = () if self.calendar else _CALENDAR_TERMS
        return {k: v for k, v in dataclasses.asdict(self).items() if v not in (None, "") and k not in unused}

    def describe(self) -> str:
        """One line for a summary."""
        name = " ".join(filter(None, (self.currency, self.index, self.date and f"on {self.date}")))
        rate = f"{self.period} {'backward' if self.backward_looking else 'forward'}-looking"
        if self.backward_looking and self.vol_time == "end":
            rate += ", volatility quoted to each period's end"
        dates = "no calendar, so 3M is exactly a quarter of a year"
        if self.calendar:
            fixed = f", fixing on {self.fixing_calendar}" * bool(self.fixing_calendar)
            dates = (
                f"{self.calendar} calendar{fixed}, {self.day_count} against {self.fixed_day_count}, "
                f"spot lag {self.spot_lag}, payment lag {self.payment_lag}"
            )
        return "; ".join(filter(None, (name, f"{rate}, fixed leg {self.swap_fixed_period}", dates)))
