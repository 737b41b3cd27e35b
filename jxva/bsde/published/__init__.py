"""Solvers from the literature. They use the public names of `jxva.bsde` alone, as a new one would."""
