"""Models of an option smile: Heston's, local volatility and SABR. `jxva.fit_smile` fits them to a `Surface`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
