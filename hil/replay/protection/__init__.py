"""The trials with which a protection rule is tested."""
