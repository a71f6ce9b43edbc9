"""What every part leans on: messages, errors, safe writes, devices and provenance."""
