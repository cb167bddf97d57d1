"""Derivations from the system. Nothing here prints."""
