"""SIMM, CEM, SA-CCR and CVA capital, as functions of arrays."""
