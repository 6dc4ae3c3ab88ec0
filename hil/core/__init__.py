"""The types that every layer shares: signals, events, recordings and quantities."""
