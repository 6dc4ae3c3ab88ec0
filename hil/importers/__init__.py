"""Readers of what other tools wrote: cycler logs, load tables and bus captures."""
