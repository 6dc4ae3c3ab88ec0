"""The rig file, its roles and its safe state."""
