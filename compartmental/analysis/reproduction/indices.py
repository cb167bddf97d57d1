"""The normalised sensitivity indices of R0, and the critical value of every parameter."""

from dataclasses import replace

import numpy as np

from compartmental.algebra import budget
from compartmental.algebra.signs import with_shares
from compartmental.analysis.reproduction import Reproduction
from compartmental.analysis.reproduction.at_values import arrays
from compartmental.analysis.reproduction.critical import critical_value, crossings
from compartmental.analysis.reproduction.matrices import InfectionMatrices
from compartmental.analysis.structure.special_cases import at_a_corner
from compartmental.numerics.compile.data import Data
from compartmental.numerics.compile.variation import Variation, inside_range, with_followers
from compartmental.system import Range, System


class NoIndex(Exception):
    """The message says why."""


def indices_of_r0(found: Reproduction) -> dict[str, float]:
    """With F w = R0 V w and v F = R0 v V, a change moves R0 by v (dF - R0 dV) w / (v V w).

    A parameter that the scope holds at a value other than 0, or that sits at a corner, has no index.
    """
    matrices = found._matrices
    if not found.value or matrices is None or found.left_vector is None or found.right_vector is None:
        raise NoIndex(found.reason or "R0 is 0")
    if not matrices.steady.exact:
        raise NoIndex("the disease-free state is not known as a formula")
    if sum(bool(np.isclose(strain.value or 0, found.value, rtol=1e-12)) for strain in found.strains) > 1:
        raise NoIndex("two strains share the largest number, so R0 has no derivative")
    system, (_, V) = matrices.system, arrays(matrices)
    variation = Variation(system, ())
    v, w = (
        np.array([*found.left_vector.values()]),
        np.linalg.solve(V, np.array([*found.right_vector.values()])),
    )
    v = v / (found.value * (v @ V @ w))
    by_value, by_entry = matrices.gradient(
        np.concatenate([v, -found.value * v]), w, variation.base, variation.data
    )
    indices = variation.base * with_followers(system, by_value, variation.base)
    held = {p for p, value in found.scope.fixed.items() if value != 0}
    held |= at_a_corner(matrices.entries.values(), {**system.values, **found.constants})
    by_name = {
        p.name: float(indices[variation.problem.slots.values[p.symbol]]) if system.values[p.symbol] else 0.0
        for p in system.parameters
        if p.symbol in system.values and not (held and held & Variation(system, [p.name]).moving)
    }
    for matrix in system.matrices:
        slopes = np.zeros(matrix.numbers.shape)
        for k, gradient in by_entry.items():
            if system.sums[k].matrix == matrix.name:
                slopes += system.sums[k].coefficients(gradient)
        by_name |= dict(zip(matrix.members, (slopes * matrix.numbers).ravel().tolist(), strict=True))
    return {name: by_name[name] for name in system.parameter_names if np.isfinite(by_name.get(name, np.nan))}


def by_group(indices: dict[str, float]) -> dict[str, float]:
    """The index of scaling all the members of a group together, which is the sum of theirs."""
    groups: dict[str, float] = {}
    for name, index in indices.items():
        stem, bracket, _ = name.partition("[")
        if bracket:
            groups[stem] = groups.get(stem, 0.0) + index
    return groups


def critical_values(system: System, indices: dict[str, float]) -> dict[str, float]:
    """For each single parameter that moves R0, the nearest value at which R0 = 1, as far as the budget reaches."""
    values, shares = {}, {share.name for share in with_shares(system)[1]}
    single = (p.name for p in system.parameters if "[" not in p.name)
    for name in sorted(indices.keys() & single, key=list(indices).index):
        if not abs(indices[name]) > 1e-12:
            continue
        if budget.is_spent():
            break
        if (value := critical_value(system, name).value) is not None and (value <= 1 or name not in shares):
            values[name] = value
    return values


def critical_factors(found: Reproduction, groups: dict[str, float]) -> dict[str, float]:
    """For each group that moves R0, the factor on all of its members that makes R0 = 1."""
    factors = {}
    for stem in (stem for stem, index in groups.items() if abs(index) > 1e-12):
        if budget.is_spent() or found._matrices is None:
            break
        if roots := _factors(found._matrices, stem):
            factors[stem] = min(roots, key=lambda root: abs(np.log(root)))
    return factors


def _factors(matrices: InfectionMatrices, stem: str) -> tuple[float, ...]:
    system = matrices.system
    members = [p for p in system.parameters if p.name.startswith(f"{stem}[")]
    variation = Variation(system, [member.name for member in members])

    def scaled(factor: float) -> tuple[np.ndarray, Data]:
        columns = {
            member.name: factor * np.array([float(system.values[member.symbol])]) for member in members
        }
        values, valid = variation.values(columns) if columns else (variation.base[:, None], np.array([True]))
        inside = all(
            inside_range(member, columns[member.name], system)[0]
            for member in members
            if member.range.declared
        )
        arrays = zip(system.sums, variation.data.matrices, strict=True)
        data = replace(
            variation.data, matrices=tuple(m * factor if s.matrix == stem else m for s, m in arrays)
        )
        return np.where(valid & inside, values, np.nan), data

    return crossings(matrices, lambda factors: map(scaled, factors.tolist()), 1.0, Range())
