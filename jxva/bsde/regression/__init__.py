"""The regression solver."""
