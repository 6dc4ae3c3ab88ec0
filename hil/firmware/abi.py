"""The structures of hil_firmware.h, for ctypes."""

from ctypes import POINTER, Structure, c_char, c_char_p, c_double, c_uint8, c_uint32

VERSION = 1
MAX_VALUES, MAX_NAME, MAX_FRAMES, MAX_CELLS = 128, 64, 1024, 2000
COMMANDS = {"connect": 1, "disconnect": 2, "clear_faults": 4, "sleep": 8, "wake": 16}
READ_AS_NUMBER = 1
OVERFLOWS = {
    1: f"it reports more than {MAX_VALUES} quantities, or a name of over {MAX_NAME - 1} characters",
    2: f"it reports more than {MAX_CELLS} cells",
    3: f"it sends more than {MAX_FRAMES} frames in one step",
}


class HilOption(Structure):
    """hil_option."""

    _fields_ = (
        ("name", c_char_p),
        ("text", c_char_p),
        ("number", c_double),
        ("read_as", c_uint32),
    )


class HilSetup(Structure):
    """hil_setup."""

    _fields_ = (
        ("period_s", c_double),
        ("memory", c_char_p),
        ("options", POINTER(HilOption)),
        ("memory_size", c_uint32),
        ("option_count", c_uint32),
        ("cell_count", c_uint32),
    )


class HilFrame(Structure):
    """hil_frame."""

    _fields_ = (
        ("time_s", c_double),
        ("id", c_uint32),
        ("is_extended", c_uint8),
        ("is_fd", c_uint8),
        ("size", c_uint8),
        ("data", c_uint8 * 64),
    )


class HilSensed(Structure):
    """hil_sensed."""

    _fields_ = (
        ("time_s", c_double),
        ("current_a", c_double),
        ("link_voltage_v", c_double),
        ("charge_ah", c_double),
        ("energy_wh", c_double),
        ("written_soc_pct", c_double),
        ("cell_voltage_v", POINTER(c_double)),
        ("temperature_c", POINTER(c_double)),
        ("frames", POINTER(HilFrame)),
        ("cell_count", c_uint32),
        ("frame_count", c_uint32),
        ("commands", c_uint32),
    )


class HilOutputs(Structure):
    """hil_outputs."""

    _fields_ = (
        ("value_count", c_uint32),
        ("cell_count", c_uint32),
        ("frame_count", c_uint32),
        ("overflow", c_uint32),
        ("values", c_double * MAX_VALUES),
        ("cell_voltage_v", c_double * MAX_CELLS),
        ("names", c_char * MAX_NAME * MAX_VALUES),
        ("frames", HilFrame * MAX_FRAMES),
    )
