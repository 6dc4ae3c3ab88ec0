"""Puts the workspace into the wheel, so that the repository holds it only once."""

import sys

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class IncludeWorkspace(BuildHookInterface):
    def initialize(self, version, build_data):
        # An editable install reads the checkout itself; a copy would go stale.
        if version == "editable":
            return
        sys.path.insert(0, self.root)
        from hil.workspace import CONTENTS, EXAMPLES, PACKED

        names = (*CONTENTS, EXAMPLES)
        build_data["force_include"].update({name: f"hil/{PACKED}/{name}" for name in names})
