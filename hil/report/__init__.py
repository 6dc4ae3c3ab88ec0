"""Verdicts for people: plots, Allure results and the closing table."""

from hil.report.steps import attach
from hil.report.table import closing_table

__all__ = ["attach", "closing_table"]
