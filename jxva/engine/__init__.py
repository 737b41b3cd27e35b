"""Valuing a book: chunks of netting sets on blocks of paths, and the way back to quotes and trades."""
