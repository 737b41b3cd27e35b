from .heston import Heston as Heston
from .local import LocalVolatility as LocalVolatility
from .sabr import SABR as SABR
from .surface import Surface as Surface
