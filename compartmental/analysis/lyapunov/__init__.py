"""Global stability, by Lyapunov functions and by the criteria of Dulac and of Li and Muldowney."""

from compartmental.analysis.lyapunov.driver import attraction, disease_free_target, lyapunov, out_of_reach
from compartmental.analysis.lyapunov.records import GlobalStability, Verdict

__all__ = ["GlobalStability", "Verdict", "attraction", "disease_free_target", "lyapunov", "out_of_reach"]
