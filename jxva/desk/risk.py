"""One measure of a whole book, or of one netting set, and its gradient by the quotes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jxva.book.book import Book
from jxva.book.build import TOTAL
from jxva.book.results import COMBINATIONS, NAMES
from jxva.book.run import run
from jxva.errors import Faults, suggestion
from jxva.market.quotes import Quotes


class Risk(NamedTuple):
    measure: str
    sets: Float[np.ndarray, " sets"]  # one for each netting set that counts
    paths: int
    seed: int

    @staticmethod
    def of(book: Book, measure: str, netting_set: str | None, paths: int | None, seed: int | None) -> Risk:
        faults, name, whole = Faults(), measure.strip().lower(), netting_set in (None, TOTAL)
        if name not in NAMES:
            faults.add(f"unknown measure {measure!r}{suggestion(name, NAMES) or '; expected ' + ', '.join(NAMES)}")
        if not whole and netting_set not in book.netting_sets:
            hint = suggestion(str(netting_set), book.netting_sets)
            faults.add(f"{book.inputs.file}: has no netting set {netting_set!r}{hint}")
        faults.raise_any()
        sets = np.array([whole or each == netting_set for each in book.netting_sets], float)
        return Risk(name, sets, *book.sample(paths, seed))

    @property
    def weights(self) -> Float[np.ndarray, "sets measures"]:
        return np.outer(self.sets, COMBINATIONS[NAMES.index(self.measure)])

    def __call__(
        self, book: Book, quotes: Quotes | None
    ) -> tuple[Float[np.ndarray, " replicates"], Float[np.ndarray, " quotes"]]:
        """Each replicate's part of the measure, and the gradient."""
        results = run(book, quotes, paths=self.paths, seed=self.seed, sensitivities=self.measure)
        gradients = np.asarray(results.sensitivities[self.measure].values)
        return np.tensordot(self.weights, results.replicates), self.sets @ gradients
