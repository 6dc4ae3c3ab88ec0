"""Requirement tracing: from the lab's list and a run's results to a status for each requirement."""
