"""What any family builds its SIMM sensitivities from."""
