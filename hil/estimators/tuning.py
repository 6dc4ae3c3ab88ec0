"""What the Kalman filter believes of the cell, its model and the sensors. See docs/methods.md."""

from __future__ import annotations

from typing import NamedTuple


class Tuning(NamedTuple):
    """The Kalman filter's settings, as standard deviations and times.

    The defaults are for a real cell and a fitted model.

    A state with no start value and no walk stays fixed.
    """

    capacity_std: float = 0.15
    resistance_std: float = 0.4
    offset_std_c_rate: float = 0.01
    soc_walk_pct_per_root_h: float = 0.05
    resistance_walk_per_root_h: float = 0.02
    noise_v: float = 0.001
    # The misfit is the slow part of the residual: the error that no state accounts for.
    start_misfit_v: float = 0.003
    least_misfit_v: float = 0.003
    misfit_smoothing_s: float = 10.0
    misfit_lasts_s: float = 60.0
    misfit_memory_s: float = 300.0  # infinite turns the adaptation off
    # An error of the whole OCV table, which no residual can show. It only widens the uncertainty.
    table_error_v: float = 0.002
    # 1 if the model is the cell, which starts at rest and is logged without gaps. Then none of
    # the errors below exists.
    exact_model: float = 0.0
    # The error of the OCV curve changes only as the SOC moves, so waiting does not average it out.
    curve_error_v: float = 0.008
    curve_error_lasts_pct: float = 15.0
    # The error of the polarisation, as a share of it.
    load_error: float = 0.15
    load_error_lasts_s: float = 1000.0
    outlier_sigmas: float = 2.0
    # Each so many kelvin outside the fit's temperatures add the model's errors once more.
    outside_fit_k: float = 5.0
    # So do each so many kelvin from room temperature, where the one OCV curve was measured.
    from_room_k: float = 25.0
    # By this share the capacity that a cell's voltage shows may differ from a slow test's.
    stretch_std: float = 0.01
    # How likely each hypothesis is before the log is seen. See hypotheses.py.
    full_start_chance: float = 0.5
    no_offset_chance: float = 0.2
    as_stated_chance: float = 0.8


EMULATED = Tuning(
    start_misfit_v=0.002,
    least_misfit_v=0.001,
    table_error_v=0.001,
    exact_model=1.0,
)
"""For a pack that the model itself emulates, from rest: only the emulator's error is left."""
