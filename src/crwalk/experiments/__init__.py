"""From settings to names and keys. Imports no torch."""
