pytest_plugins = [
    "fixtures.rig",
    "fixtures.replay",
    "fixtures.judging",
    "fixtures.learning",
    "fixtures.loads",
    "fixtures.protection",
]
