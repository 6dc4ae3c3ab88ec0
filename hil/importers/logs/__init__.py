"""Logs measured outside the harness, read into its units and its sign of current."""

from hil.core.load_columns import Discharge
from hil.importers.logs.log import Log, read_log
from hil.importers.logs.polarity import UnknownSignError

__all__ = ["Discharge", "Log", "UnknownSignError", "read_log"]
