"""Basic services: logging, errors, atomic writes, processes, devices and provenance."""
