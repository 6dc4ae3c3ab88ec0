"""The commands that both the release and today's code are given, and how their output is read."""

import json
from xml.etree import ElementTree

RUN = (
    *("--seed=3", "--log=pulses.csv", "-p", "no:allure_pytest", "-k"),
    "(virtual-rail and (cold or wide_swing or measured_cell))"
    " or (virtual-ev and drawn and under and rested)"
    " or (virtual-ess and hour)"
    " or (virtual-foxbms and (pulses or hour))",
)
"""Every fixture, and each role on CAN and on Modbus."""
FIGURES = ("worst_time_s", "reported", "reference", "worst_error", "limit", "margin", "mean_error")


def options_by_command(command, name="hil"):
    """The options of a click command and of all below it."""
    found = {name: sorted(o for each in command.params for o in each.opts if o.startswith("-"))}
    for word, below in getattr(command, "commands", {}).items():
        found |= options_by_command(below, f"{name} {word}")
    return found


def plan_options(folder):
    """Every rig file, those for hardware too."""
    return ["--plan", *(f"--rig=rigs/{path.name}" for path in sorted(folder.glob("rigs/*.yaml")))]


def planned(folder):
    """The seconds that each test would take, or None if its rig cannot run it."""
    rows = json.loads((folder / "reports/plan.json").read_bytes())
    return {row["test"].partition("::")[2]: row["duration_s"] for row in rows}


def figures(summary):
    return {key: summary[key] for key in ("check", "outcome", *FIGURES)}


def judged(results):
    """From the Allure results of `hil judge`: the figures of each check."""
    checks = [figures(json.loads(path.read_bytes())) for path in results.glob("*-attachment.json")]
    return sorted(checks, key=lambda each: each["check"])


def outcomes(folder):
    """From the JUnit file: how each test ended, and the figures of its checks."""
    found = {}
    for case in ElementTree.parse(folder / "reports/junit.xml").iter("testcase"):
        checks = [p.get("value") for p in case.iter("property") if p.get("name") == "check"]
        found[case.get("name")] = {
            "outcome": min({each.tag for each in case} - {"properties"}, default="passed"),
            "checks": [figures(json.loads(check)) for check in checks],
        }
    return found
