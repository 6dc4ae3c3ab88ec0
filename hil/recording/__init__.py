"""Signals, recordings and readers of outside logs."""
