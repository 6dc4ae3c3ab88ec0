"""What a BMS means by each quantity, in the words of a verdict."""

from __future__ import annotations

from hil.links.meanings import Meaning


def of_soc(sense: Meaning) -> str:
    low_pct, high_pct = sense.window_pct
    window = (
        "" if (low_pct, high_pct) == (0, 100) else f", in a window of {low_pct:g} to {high_pct:g} %"
    )
    return f"{sense.basis} in the {sense.cell} cell over its {sense.capacity} capacity{window}"


def of_soh(sense: Meaning) -> str:
    end = f", with 0 at {sense.end_of_life_pct:g} % of that" if sense.end_of_life_pct else ""
    return f"present capacity over {sense.base_ah:.4g} Ah{end}"


def of_current_limit(sense: Meaning, *, charge: bool) -> str:
    if sense.method == "derating":
        low_pct, high_pct = sense.floor_soc_pct
        return (
            f"a derating table: at most {sense.cap_a:g} A, and at least {sense.floor_a:g} A "
            f"from {low_pct:g} to {high_pct:g} % SOC"
        )
    side = "highest cell below" if charge else "weakest cell above"
    return (
        f"the current that keeps the {side} {sense.voltage_limit_v:g} V "
        f"for {sense.horizon_s:g} s, at most {sense.cap_a:g} A"
    )


def of_time_to_limit(sense: Meaning) -> str:
    end = f"the weakest cell is at {sense.voltage_limit_v:g} V"
    if sense.soc_floor_pct is not None:
        end = f"the SOC is {sense.soc_floor_pct:g} %"
    return f"until {end}, at constant {sense.hold}"
