"""The `track` command and the `Tracker` class, with all that only they need."""
