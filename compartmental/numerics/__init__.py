"""Integrators and simulation."""
