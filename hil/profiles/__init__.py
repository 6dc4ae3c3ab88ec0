"""Load profiles: steps, their stop conditions, and the profiles that ship with the harness."""

from hil.profiles.profile import Profile, load_profile, shipped_names

__all__ = ["Profile", "load_profile", "shipped_names"]
