"""Controls as functions of time: linear on each interval of a mesh, and free to jump at its nodes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Schedule:
    mesh: np.ndarray
    values: np.ndarray
    """Indexed by interval, end (left, right) and control."""

    @classmethod
    def constant(cls, mesh: np.ndarray, levels: np.ndarray) -> "Schedule":
        return cls(mesh, np.tile(levels, (len(mesh) - 1, 2, 1)))

    @property
    def steps(self) -> np.ndarray:
        return np.diff(self.mesh)

    def on(self, mesh: np.ndarray) -> "Schedule":
        """The schedule on another mesh: the same function, if that mesh holds this one."""
        owner = np.searchsorted(self.mesh, (mesh[:-1] + mesh[1:]) / 2).clip(1, len(self.mesh) - 1) - 1
        ends = np.stack([mesh[:-1], mesh[1:]], axis=1)
        share = ((ends - self.mesh[owner, None]) / self.steps[owner, None]).clip(0, 1)[:, :, None]
        left, right = self.values[owner, :1], self.values[owner, 1:]
        return Schedule(mesh, left + (right - left) * share)

    def split(self, pieces: np.ndarray | int) -> "Schedule":
        """The same function, with each interval cut into equal pieces."""
        counts = np.broadcast_to(pieces, self.steps.shape)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        nodes = np.repeat(self.mesh[:-1], counts) + within * np.repeat(self.steps / counts, counts)
        return self.on(np.append(nodes, self.mesh[-1]))

    def at_nodes(self) -> np.ndarray:
        """The controls just after each node, and just before the last."""
        return np.vstack([self.values[:, 0], self.values[-1:, 1]])

    def through_middles(self, times: np.ndarray) -> np.ndarray:
        """The line through the middle of each interval, which follows a staircase to second order."""
        middles = self.mesh[:-1] + self.steps / 2
        return np.column_stack([np.interp(times, middles, levels) for levels in self.values.mean(axis=1).T])
