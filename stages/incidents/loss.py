"""Whose word counts where several methods saw one fault, and what it has cost."""

from functools import cache

from stringwatch.models.registry import method_names
from stringwatch.schemas.verdicts import BEST_AT_POWER
from stringwatch.stages.incidents.state import Case, GroupState


def lost_wh(state: GroupState, slot: str, case: Case) -> float | None:
    """One method's figure, never a sum over methods: they all measure the same loss."""
    lost = dict(case.earlier_wh)
    for method, opinion in state.opinions.get(slot, {}).items():
        if opinion.confirmed and opinion.lost_wh is not None:
            lost[method] = lost.get(method, 0.0) + opinion.lost_wh
    return max(0.0, lost[min(lost, key=power_rank)]) if lost else None


@cache
def naming_rank(method: str) -> tuple[int, str]:
    names = method_names()
    return names.index(method) if method in names else len(names), method


def power_rank(method: str) -> tuple[int, tuple[int, str]]:
    return BEST_AT_POWER.index(method) if method in BEST_AT_POWER else len(BEST_AT_POWER), naming_rank(method)
