"""Exact stochastic simulation of the flows, by Gillespie's direct method."""

import numpy as np

from compartmental.diagnostics import SolverError, bad_request
from compartmental.numerics.field import Field

MOST_JUMPS = 2_000_000


def simulate(field: Field, times: np.ndarray, seed: int | None) -> list[np.ndarray]:
    """The counts at each time. Each flow moves one person at a time."""
    system, x = field.system, field.initial.copy()
    if not system.autonomous:
        raise bad_request("a stochastic run needs rates that do not depend on time", "Use another method.")
    if np.any(x != x.round()):
        raise bad_request("a stochastic run needs whole numbers of people", "Round the initial values.")
    place = {name: i for i, name in enumerate(system.names)}
    random, t = np.random.default_rng(seed), 0.0
    counts: list[np.ndarray] = []
    for _ in range(MOST_JUMPS):
        rates = np.asarray(field.rates(t, x), dtype=float)
        if not np.all(np.isfinite(rates) & (rates >= 0)):
            raise SolverError(f"at t = {t:g} a rate is negative or not defined, so it is no probability")
        ladder = np.cumsum([0, *rates])
        t += random.exponential() / ladder[-1] if ladder[-1] else np.inf
        counts += [x.copy() for _ in range(len(counts), int(np.searchsorted(times, t)))]
        if len(counts) == len(times):
            return counts
        flow = system.flows[int(np.searchsorted(ladder, random.random() * ladder[-1], "right")) - 1]
        if flow.source and x[place[flow.source]] < 1 and field.counts[place[flow.source]]:
            raise SolverError(f"at t = {t:g} a flow takes someone from {flow.source}, which is empty")
        for end, change in ((flow.source, -1), (flow.target, 1)):
            if end is not None:
                x[place[end]] += change
    raise SolverError(f"{MOST_JUMPS} jumps reached only t = {t:g}; use smaller counts or the default method")
