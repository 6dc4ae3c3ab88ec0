"""Refuses figures that are each possible, but that no one cell has together."""

from __future__ import annotations

import numpy as np

from hil.battery.datasheet.accuracy import ocv_bound_v
from hil.battery.datasheet.checks import CAPACITY_SHARE
from hil.battery.datasheet.estimate import SheetEstimate, resistance_spread
from hil.battery.datasheet.figures import OHM_AH, SheetResistance
from hil.battery.datasheet.ocv_table import farthest_gap
from hil.battery.datasheet.replaying import pulse_ohm

_MOST_DEVIATIONS = 3.0
_MOST_MISFIT, _MOST_RMSE_V, _MOST_RESHAPING = 2.4, 0.04, 9.0


def check_agreement(estimate: SheetEstimate) -> None:
    """Holds the curves against each other first, and then the other figures against them."""
    by_curves, sheet = estimate.by_curves_alone(), estimate.sheet
    _check_curves(by_curves)
    is_strained = estimate.squares - by_curves.squares > _MOST_DEVIATIONS**2
    if is_strained and sheet.figures.resistance:
        _check_resistance(by_curves, sheet.figures.resistance)
    if sheet.figures.ocv and sheet.figures.ocv.measured and sheet.ocv_table:
        gap_v, soc_pct = farthest_gap(by_curves.cell, *sheet.ocv_table)
        if abs(gap_v) > 2 * ocv_bound_v(by_curves):
            cause = f"ocv: the measured table is {1000 * gap_v:+.0f} mV from the OCV that the "
            cause += f"curves show at {soc_pct:g} % SOC; are they of one type of cell?"
            raise sheet.figures.error(cause, "ocv")


def _check_curves(estimate: SheetEstimate) -> None:
    figures, cell = estimate.sheet.figures, estimate.cell
    # A curve is far off only if it is so both in volts and for what can be expected of it.
    misfits = [
        min(
            np.sqrt(np.mean(replay.misfit(cell.params, slip) ** 2)) / _MOST_MISFIT,
            replay.rmse_v(cell.params, slip) / _MOST_RMSE_V,
        )
        for replay, slip in zip(estimate.replays, estimate.values["slips"], strict=True)
    ]
    reshaping = np.linalg.norm(np.r_[estimate.values["widths"], estimate.values["shifts"]])
    if max(misfits) > 1 or reshaping > _MOST_RESHAPING:
        others = ", or does not suit the other curves" if misfits[1:] else ""
        cause = f"is not the shape of an {figures.chemistry} cell's{others}. Check its c_rate and "
        cause += "temperature_c, and that neither column is upside down"
        raise estimate.replays[int(np.argmax(misfits))].curve.error(cause)
    if not CAPACITY_SHARE[0] <= cell.capacity_ah / figures.capacity_ah <= CAPACITY_SHARE[1] + 0.05:
        cause = f"capacity_ah is {figures.capacity_ah:g}, but the curves are those of a cell of "
        raise figures.error(f"{cause}about {cell.capacity_ah:.3g} Ah", "capacity_ah")
    ohm = pulse_ohm(cell.params, 50.0, 10.0, cell.capacity_ah)
    if not OHM_AH[0] <= ohm * cell.capacity_ah <= OHM_AH[1]:
        cause = f"the curves call for a resistance of {ohm:.2g} ohm, which no cell of "
        raise figures.error(f"{cause}{figures.capacity_ah:g} Ah has; check each c_rate", "curves")


def _check_resistance(estimate: SheetEstimate, stated: SheetResistance) -> None:
    shown_ohm = estimate.stated_ohm(estimate.cell.params, stated)
    (spread,) = estimate.spread(lambda params: np.log([estimate.stated_ohm(params, stated)]))
    factor = np.exp(_MOST_DEVIATIONS * np.hypot(spread, resistance_spread(stated)))
    # Curves show little of how soon the voltage drops, so a pulse may show all of the drop.
    cell = estimate.cell
    lasting_v = cell.capacity_ah * pulse_ohm(cell.params, 60.0, 720.0, cell.capacity_ah)
    lasting_ohm = (lasting_v - cell.ocv_v(60.0) + cell.ocv_v(40.0)) / cell.capacity_ah
    least_ohm, most_ohm = shown_ohm / factor, max(shown_ohm * factor, lasting_ohm)
    if not least_ohm <= stated.ohm <= most_ohm:
        cause = f"resistance: {stated} contradicts the curves, which allow {1000 * least_ohm:.3g} "
        cause += f"to {1000 * most_ohm:.3g} mOhm; check it and each c_rate"
        raise estimate.sheet.figures.error(cause, "resistance")
