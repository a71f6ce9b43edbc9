"""Hash source code, and record which code made a result. This imports no torch."""
