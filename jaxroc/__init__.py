"""ROC and AUC inference for correlated data, in JAX."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `jaxroc --help` does not wait for JAX. __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
