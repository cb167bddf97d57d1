"""The verdict on a user's own Lyapunov function."""

from compartmental.analysis.lyapunov.records import Candidate
from compartmental.present.abbreviations import Abbreviations
from compartmental.present.blocks import Conclusion, Element, Equation, Section, Text
from compartmental.present.sections.lyapunov import argument, headline


def describe(result: Candidate) -> Section:
    name, verdict = f"{result.equilibrium.replace('_', '-')} state", result.verdict
    names = Abbreviations({}, result._equations)
    if result.status == "refuted":
        lead = Conclusion(f"This is not a Lyapunov function for the {name}: {verdict.reason}.")
    elif result.status.startswith("proved"):
        where = " on the limiting set alone, and may increase off it" if verdict.limits else ""
        lead = Conclusion(f"This is a Lyapunov function{where}. ", *headline(name, verdict))
    else:
        lead = Conclusion(
            f"For the {name} this function is {result.status.replace('_', ' ')}: {verdict.reason}."
        )
    blocks: list[Element] = [
        lead,
        Equation(names.letter("V", "W", "U"), result.candidate),
        *([Text(result.note)] if result.note else []),
    ]
    return Section("Your function", [*blocks, *argument(verdict, names)])
