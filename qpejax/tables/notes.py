"""Records of what was done to a table, and the sentences that tell the user.

Code makes a `Note` with a kind, the columns concerned and the facts. `worded` turns notes into
text when a result is built. To add a kind of note, add its sentence to `NoteKind` or `Reason`.
"""

import enum
import warnings
from collections.abc import Collection, Iterable
from typing import Any

_MOST_OF_A_KIND = 3  # More notes of one kind would bury the others, so they share a sentence.


class TableWarning(UserWarning):
    """Preprocessing changed a table, the method may not suit it, or an export changed a name."""


@enum.unique
class NoteKind(enum.Enum):
    """Each value is a format string over a note's facts, its `columns` and its first `column`."""

    # Reading a file.
    GUESSED_ENCODING = "the file is not UTF-8; read it as {encoding}, which --encoding can change"
    GUESSED_SHEET = "read {sheet!r}, the largest of {sheets}, which --sheet can change"
    GUESSED_COMMA = "read {cell!r} as {value:.10g}, but no number shows what a comma means"
    SKIPPED_TITLE = "skipped what stands above the table, from {title!r:.60}"
    SKIPPED_TOTALS = "skipped the last row, which is headed {label!r}"
    NO_HEADER = (
        "found no header, so the columns are called x0, x1, …; if the first row names them, give "
        "header=True (--header)"
    )
    GUESSED_HEADER = (
        "took the row that begins with {cell!r:.40} for the names; if it is data, give "
        "header=False (--no-header)"
    )
    FROM_READ_TABLE = "{text}"  # One of the above, which travelled with a DataFrame as text.

    # Cells.
    NOT_NUMBERS = (
        "treated {count:,} of the cells in {column!r} as missing, since they are not numbers; "
        "the first is {example!r}"
    )
    MERGED_SPELLINGS = "merged spellings in {column!r}, reading {spelling!r} as {label!r}"
    POOLED_LEVELS = "pooled the rare levels of {column!r}: {levels:3}"
    OUTLIERS = (
        "took {count:,} of the values in {column!r} as missing, such as {example:g}: they lie far "
        "from all the others"
    )
    MISSING_CODES = (
        "took {count:,} of the values in {column!r} as missing, such as {example:g}: it looks "
        "like a code for 'not measured'"
    )
    IMPUTED_VALUES = (
        "took {count:,} of the values in {column!r} as missing, such as {example:g}: it is just "
        "the mean or median, as if gaps had been filled"
    )

    # Columns.
    JOINED_ONE_HOT = "joined the one-hot columns {indicators} into {column!r}"
    IDENTITY = "{columns:20} are tied by {relation}, so the data decide no arrow among them"
    IDENTITIES = (
        "{columns:20} are worked out from each other, as by sums, products or ratios, so the "
        "data decide no arrow within a formula"
    )
    KEPT_AS_TIME = (
        "kept {column!r} as time, which nothing causes, since it goes with a drift in {drifting}"
    )
    GRID = "took {columns} for a setting that nothing causes: it moves in even steps"
    ONLY_A_CAUSE = "took {column!r} for a possible cause and no effect: it has {count} levels"
    NEVER_TOGETHER = (
        "some columns, such as {columns[0]!r} and {columns[1]!r}, are hardly ever measured "
        "together, so a link between them cannot show"
    )

    # Rows.
    EMPTY_ROWS = "dropped {count:,} of {total:,} rows, which are empty"
    INCOMPLETE_ROWS = (
        "{count:,} of {total:,} rows have missing or infinite values, in {columns:5}; their "
        "other values are used"
    )
    INCOMPLETE_PAIRS = "a pair needs both values, so {count:,} rows were dropped"
    FEW_ROWS = "only {count} rows count, and the method needs hundreds to be reliable"
    FREQUENCY_TABLE = (
        "the table lists each combination once, beside {column!r}; if that says how many units a "
        "row stands for, give counts={column!r} (--counts)"
    )
    REPEATED_ROWS = (
        "the rows are not independent: {count:,} of {total:,} repeat another row exactly, and "
        "count only once"
    )
    GROUPED_ROWS = (
        "the rows are not independent: they come in {groups:,} groups by {by!r}; for links among "
        "{columns:5}, they are worth as few as {effective:,.0f} rows"
    )
    SERIAL_ROWS = (
        "the rows are not independent: they follow each other as in a time series; for links "
        "among {columns:5}, they are worth as few as {effective:,.0f} rows"
    )

    # Time.
    RHYTHM = "allowed for the {cycle} as a common cause, since it shows in {columns:5}"
    RHYTHM_IGNORED = "the {cycle} shows in {columns}, which `discover` would allow for"
    FOLLOWS_EARLIER = (
        "{column!r} follows earlier values of {columns[1]!r}, and this answer ignores such links; "
        "if the rows are steps in time, give lags={lag} or more (--lags)"
    )
    OPEN_DAYS = "{column!r} has only {count} days a week, so a step is one of those to the next"
    HOLES = "steps are missing from {where} in {count:,} places, and no lag reaches across those"
    UNEVEN_STEPS = (
        "steps in {where} are uneven in {count:,} places, and no lag reaches across those"
    )
    UNPLACED_ROWS = "dropped {count:,} of the rows, which have no time or no group"
    MAYBE_GROUPS = (
        "took all rows for one series; if each {column!r} has its own, give group={column!r} "
        "(--group)"
    )

    # Effects.
    OUTCOME_IN_LEVELS = "{column!r} is counted in levels from 0, in the order {labels:16}"
    OUTCOME_IN_DAYS = "{column!r} is counted in days since 1970"
    OUTSIDE_THE_DATA = (
        "{columns} = {values} lies outside the data, so the answer there is an extrapolation"
    )
    LITTLE_OVERLAP = (
        "there is little overlap at {columns} = {values}: for up to {share:.0%} of rows, no row "
        "with a similar {adjusted:5} comes near it, so the answer there is an extrapolation"
    )
    GAPS_IN_CONFOUNDERS = (
        "too few rows hold all of {columns}, so rows with gaps there are used, and are not fully "
        "adjusted"
    )
    NO_PATH = "{columns} does not lead to {outcome!r} in the graph you gave, so the change is zero"
    REVERSE_PATH = (
        "decided arrows lead from {outcome!r} to {columns}, so the change is zero; if you doubt "
        "them, leave out `graph`"
    )
    UNDECIDED_LINKS = (
        "the answer depends on undecided links at {columns:3}; settle them with `tiers`, `graph` "
        "or `adjust`"
    )
    MISSING_CONFOUNDER = (
        "the data link {column!r} to the cause and the outcome in a way that the graph lacks; if "
        "it is a common cause, the change is about {change}"
    )
    MISSING_EFFECT = (
        "the data link {columns} to {outcome!r}, which the graph does not; if that is an effect, "
        "the change is {change}"
    )
    MISSING_LINK = (
        "the data link {columns[0]!r} and {columns[1]!r}, which the graph does not, so the answer "
        "may not hold; see `check_graph`"
    )
    BY_INSTRUMENT = (
        "the instrument {columns} gives the effect of {cause!r} if that is constant, or else the "
        "effect on compliers, whose {cause!r} it moves; it gives no quantile changes"
    )
    WEAK_INSTRUMENT = (
        "the instrument {columns} is weak, with a first-stage F of {f:.1f}; the change is "
        "unreliable, so go by the interval"
    )
    PERIODS = (
        "compared rows only within each {column!r}, which allows for any trend or shock that they "
        "all share"
    )
    TIME_IGNORED = (
        "a trend in {column!r} is not allowed for, since no rows of one time differ in the cause; "
        "if it may be a common cause, adjust for it or give `lags`"
    )
    ON_THE_TREATED = (
        "parallel trends identify only the mean effect on the treated, so that is what is given"
    )
    NO_COMPARISON = (
        "left out {count:,} treated rows, whose {column!r} or {columns[1]!r} has no untreated row "
        "to compare them with"
    )
    TRENDS_DIFFER = (
        "before they were treated, the treated already drifted from the others, which contradicts "
        "parallel trends; the change may be that drift"
    )
    MISSING_OUTCOMES = "{column!r} is missing in {arms}"
    ATTRITION_ADJUSTED = (
        "{column!r} predicts where {outcome!r} is missing, so it is adjusted for; attrition that "
        "depends on anything else would still bias the answer"
    )
    ATTRITION_UNADJUSTED = (
        "{column!r} predicts where {outcome!r} is missing, and was not adjusted for, so attrition "
        "may bias the answer; if it comes before the cause, adjust for it"
    )
    KEPT_SUSPECTS = "kept {what}; without them {without}; to leave them out, give {options}"
    DATA_REVERSE = (
        "the data point the other way: without this question, the search decides that {outcome!r} "
        "acts on {columns}; if so, the true change is zero"
    )
    NO_SUBGROUP = "left out the subgroup where {column!r} is {level}: {cause}"
    IN_SUBGROUP = "where {column!r} is {level}, {text}"

    # Checking a graph.
    NOT_IN_GRAPH = "left out {columns}, which the graph does not name"
    UNMEASURED_NODES = "took {columns} for hidden, so what the graph says of that is not tested"
    NOTHING_IMPLIED = (
        "the graph implies no independence among the measured columns, so no data could show "
        "that it lacks a link"
    )
    FOUND_GRAPH = "the graph comes from a search; if that saw these rows, passing says little"
    UNTESTED_PAIRS = "could not test {pairs}: {cause}"
    LOW_POWER = (
        "few rows count for {pairs}, so a link of strength {strength:.2f} could go unseen there"
    )
    SLIGHT_LINKS = "let pass {pairs}, linked with a strength of at most {strength:.2f}"
    SAMPLED_ROWS = "the tests use an even sample of {count:,} of the {total:,} rows"

    # Results.
    PROXIES = (
        "dropped the links {links}, which look like the work of measurement error in a common "
        "cause; proxy_share=0 (--proxy-share 0) keeps them"
    )
    FAILED_RESAMPLES = "stability leaves out {count} of {total} resamples: {cause}"
    RESPELLED_NAMES = "{format} readers would garble some names, so wrote {changes}"


@enum.unique
class Reason(enum.Enum):
    """Why a column was set aside, in the same form as `NoteKind`."""

    EMPTY = "it is empty"
    MOSTLY_EMPTY = "it is mostly empty, with values in {count:,} of {total:,} rows"
    CONSTANT = "it is constant"
    COMPLEX = "it holds complex numbers"
    TEXT = "it holds text"
    MANY_LEVELS = (
        "it holds text, such as {example!r}, with {count:,} levels; a category may have {limit} "
        "once its rare levels are pooled"
    )
    IDENTIFIER = "it is an identifier, with {count:,} values"
    ROW_NUMBER = "it numbers the rows"
    SORTED_ROW_NUMBER = "it numbers the rows in the order of {keys}"
    DATE_WITHOUT_DRIFT = "it holds dates or times, and no column drifts with them"
    ORDERS_STEPS = "it orders the steps"
    OTHER_TIME = "it tells the time, and another column orders the steps"
    LEVEL_OF_GROUP = "it is constant within each group, so it is part of the group's own level"
    COPY = "it is a copy of {source!r}{how}"
    ONE_HOT_LEVEL = "it is a level of {joined!r}"
    COUNTS_UNITS = "it says how many units each row stands for"
    HOLDS_WEIGHTS = "it holds the sampling weights"
    MARKS_GROUPS = "it marks the groups"
    MARKS_INTERVENTIONS = "it marks the rows of an experiment"


class Note:
    """One thing that the user should know. A fact that is a list is worded as a list of names."""

    def __init__(self, kind: NoteKind | Reason, *columns: str, **facts: Any) -> None:
        self.kind, self.columns, self.facts = kind, columns, facts

    @property
    def clause(self) -> str:
        """The kind's own words. For a `Reason`, they do not name the column."""
        facts = {k: _Names(v) if isinstance(v, list) else v for k, v in self.facts.items()}
        first = self.columns[0] if self.columns else None
        return self.kind.value.format(column=first, columns=_Names(self.columns), **facts)

    def __str__(self) -> str:
        if isinstance(self.kind, Reason):
            return f"set aside {self.columns[0]!r}: {self.clause}"
        return self.clause

    def __repr__(self) -> str:
        return f"<Note {self.kind.name}: {self}>"


class _Names(tuple[str, ...]):
    """In a format string, `{names:5}` lists at most five."""

    def __format__(self, most: str) -> str:
        return listed(self, int(most)) if most else listed(self)


def worded(notes: Iterable[Note]) -> tuple[str, ...]:
    """A sentence for each note, with notes of one kind together, or one sentence for many."""
    by_kind: dict[NoteKind | Reason, list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    sentences: list[str] = []
    for kind, alike in by_kind.items():
        columns = list(dict.fromkeys(name for note in alike for name in note.columns))
        if len(alike) <= _MOST_OF_A_KIND or len(columns) < 2:
            sentences += map(str, alike)
        elif kind is NoteKind.IDENTITY:
            sentences.append(str(Note(NoteKind.IDENTITIES, *columns)))
        else:
            sentences.append(f"{alike[0]}; likewise {listed(columns[1:])}")
    return tuple(sentences)


def warn(sentences: Iterable[str], *, already_raised: Collection[str] = ()) -> None:
    """Raise each sentence as a warning, at the line that called the public function."""
    for sentence in sentences:
        if sentence not in already_raised:
            warnings.warn(sentence, TableWarning, stacklevel=3)


def listed(names: Iterable[str], most: int = 8) -> str:
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" * (len(quoted) > most))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
