"""Tests that compare two generalized Lorenz curves, and Monte Carlo studies of those tests."""

import lazy_loader

__version__ = "0.3.0"

# `__init__.pyi` lists the public names. Each is imported on first use, so that `--help` and a
# worker load only what they need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
