"""Unattended runs, their history, and what changes from night to night."""
