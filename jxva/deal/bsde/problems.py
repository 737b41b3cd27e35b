"""Four of `jxva.bsde.problems`, with their hand-made features unless you say otherwise."""

import functools
from collections.abc import Callable
from typing import Any

from jxva.bsde.problem import BSDE
from jxva.bsde.problems import hundred

__all__ = ["allen_cahn", "default_risk", "hjb", "two_rates"]


def _with_features(make: Callable[..., BSDE]) -> Callable[..., BSDE]:
    @functools.wraps(make)
    def made(*args: Any, **kwargs: Any) -> BSDE:
        return make(*args, **{"features": True, **kwargs})

    return made


allen_cahn, default_risk = _with_features(hundred.allen_cahn), _with_features(hundred.default_risk)
hjb, two_rates = _with_features(hundred.hjb), _with_features(hundred.two_rates)
