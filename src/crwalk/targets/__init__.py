"""The user's code that a `_target_` names: hashing its source, importing it and calling it."""
