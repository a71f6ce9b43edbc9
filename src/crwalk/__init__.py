"""Self-supervised video correspondence by a contrastive random walk.

The names in `__init__.pyi` are the public interface. Submodules are internal and may change.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
