"""What any family builds its part in SA-CCR and CEM from."""
