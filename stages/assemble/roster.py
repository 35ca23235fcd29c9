"""A group's known strings and what is measured of each, as strings are added, renamed and retired."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property

import msgspec

from stringwatch.schemas import BadInput
from stringwatch.schemas.limits import MAX_GROUP_COLUMNS, MAX_GROUP_STRINGS
from stringwatch.schemas.times import DAY, MINUTE
from stringwatch.stages.assemble.columns import Column, Table, tables_of
from stringwatch.stages.streams import stream_key

# A string is gone when the messages that used to name it have left it out for this long.
OMITTED_NS = 2 * DAY
# Or it was renamed: a new one began within the first of its last report, and has gone on for the second.
_HEIR_WITHIN_NS, _HEIR_PROVEN_NS = DAY, 30 * MINUTE


class Member(msgspec.Struct, array_like=True):
    first_ns: int = -1  # when a message first named it
    named_ns: int = -1  # and last
    company: str = ""  # the set of strings that it was last named in
    omitted_ns: int = -1  # since when that set's messages lack it
    declared: bool = False  # a plant file has listed it, so that taking it out of the file means something
    wired: bool = False  # it carried current under its former name, or in the live data


class Roster(msgspec.Struct, dict=True):
    members: dict[str, Member] = {}
    columns: list[Column] = []
    named_ns: list[int] = []  # for each column

    @cached_property
    def places(self) -> dict[Column, int]:
        return {column: place for place, column in enumerate(self.columns)}

    @cached_property
    def masks(self) -> list[int]:
        """The columns of each string, as bits."""
        masks = dict.fromkeys(self.members, 0)
        for place, (_, string, _) in enumerate(self.columns):
            masks[string] |= 1 << place
        return list(masks.values())

    @cached_property
    def tables(self) -> list[Table]:
        return tables_of(self.members, self.columns)

    def enrol(self, strings: Collection[str]) -> None:
        """The order is that of a list of them all, else of their names: never that of their arrival."""
        if not (new := [name for name in strings if name not in self.members]):
            return
        if len(self.members) + len(new) > MAX_GROUP_STRINGS:
            raise BadInput(f"its group would have over {MAX_GROUP_STRINGS} strings")
        known = self.members | {name: Member() for name in new}
        order = strings if len(strings) == len(known) else sorted(known, key=_in_reading_order)
        self.members = {name: known[name] for name in order}
        self._changed()

    def hear(self, strings: tuple[str, ...], columns: list[Column], first_ns: int, last_ns: int) -> list[int]:
        """Note what a message names. Returns the places of its columns."""
        new = [column for column in columns if column not in self.places]
        if len(self.columns) + len(new) > MAX_GROUP_COLUMNS:
            raise BadInput(f"its group would have over {MAX_GROUP_COLUMNS} values in a row")
        self.enrol(strings)
        if new:
            self.columns += new
            self.named_ns += [last_ns] * len(new)
            self._changed()
        company, former = stream_key(strings), set()
        for name in strings:
            member = self.members[name]
            former.add(member.company)
            member.named_ns, member.company, member.omitted_ns = last_ns, company, -1
            if not 0 <= member.first_ns <= first_ns:
                member.first_ns = first_ns
        if former := former - {company, ""}:
            for member in self.members.values():
                if member.company in former and member.omitted_ns < 0:
                    member.omitted_ns = first_ns
        places = [self.places[column] for column in columns]
        for place in places:
            self.named_ns[place] = last_ns
        return places

    def departed(self, edge_ns: int) -> dict[str, str | None]:
        """Undeclared strings that the data no longer has, each with its new name if it seems to have one."""
        members = self.members
        newest_ns = max((member.named_ns for member in members.values()), default=0)
        absent = {
            name: member
            for name, member in members.items()
            if member.named_ns < newest_ns and member.named_ns <= edge_ns and not member.declared
        }
        if not absent:
            return {}
        earliest_ns = min(member.named_ns for member in absent.values())
        newcomers = {name: member for name, member in members.items() if member.first_ns > earliest_ns}
        gone: dict[str, str | None] = {}
        for name, member in absent.items():
            if heir := next((new for new, other in newcomers.items() if _succeeds(other, member)), None):
                del newcomers[heir]
                members[heir].first_ns = 0  # it succeeds no second string
            if heir or 0 <= member.omitted_ns <= newest_ns - OMITTED_NS:
                gone[name] = heir
        return gone

    def lapsed(self) -> list[int]:
        """Columns that the messages of their string have not named for a day."""
        if not self.named_ns or max(self.named_ns) - min(self.named_ns) <= DAY:
            return []
        pairs = enumerate(zip(self.columns, self.named_ns, strict=True))
        return [at for at, ((_, name, _), named_ns) in pairs if self.members[name].named_ns - named_ns > DAY]

    def remove(self, strings: Iterable[str], lapsed: Collection[int]) -> list[int]:
        """Returns the former places of the columns that stay."""
        for name in strings:
            del self.members[name]
        kept = [
            at for at, column in enumerate(self.columns) if column[1] in self.members and at not in lapsed
        ]
        self.columns, self.named_ns = [self.columns[at] for at in kept], [self.named_ns[at] for at in kept]
        self._changed()
        return kept

    def _changed(self) -> None:
        self.__dict__.clear()


def _succeeds(new: Member, old: Member) -> bool:
    if not 0 < new.first_ns - old.named_ns <= _HEIR_WITHIN_NS:
        return False
    return new.first_ns == old.omitted_ns or new.named_ns - new.first_ns >= _HEIR_PROVEN_NS


def _in_reading_order(name: str) -> tuple[list[str | int], str]:
    """PV2 before PV10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", name))], name
