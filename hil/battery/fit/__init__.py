"""Fits a cell to measured logs: a slow OCV test, and any pulse or drive logs."""

from hil.battery.fit.fitting import CellFit, fit_cell
from hil.battery.fit.scoring import LogScore, score_log
from hil.battery.fit.traces import CellLog

__all__ = ["CellFit", "CellLog", "LogScore", "fit_cell", "score_log"]
