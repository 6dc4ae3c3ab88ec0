"""Logs measured outside the harness, read into its units and its sign of current."""

from hil.recording.logs.log import Log, read_log
from hil.recording.logs.polarity import UnknownSignError
from hil.recording.logs.sign import Discharge

__all__ = ["Discharge", "Log", "UnknownSignError", "read_log"]
