"""Reading a rig's log, and waiting for what it and the bench show."""

import re
import time


def wait_for(condition, patience_s=60):
    """It asks often enough to time a stop by."""
    deadline_s = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came"
        time.sleep(0.02)


def assert_in_order(text, *patterns):
    position = 0
    for pattern in patterns:
        found = re.compile(pattern).search(text, position)
        assert found, f"no {pattern!r} after {text[:position].splitlines()[-1:]} in:\n{text}"
        position = found.end()
