"""What can be wrong with the values in a data set, and what to do about it."""

import enum
import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

MIN_ROWS = 10  # With fewer rows, a result is refused as TOO_FEW_ROWS.
MAX_LEVELS = 16  # Of a discrete column. Arrays are padded to it, so it sets their cost.
MAX_CAUSE_LEVELS = 200  # Of a category that is only a cause, in the graph search.


class Status(enum.IntEnum):
    """Why a result is void. Compiled code cannot raise, so results carry one of these.

    >>> Status.OK == 0
    True
    >>> Status.NON_FINITE.message
    'the data hold NaN or infinity; drop those rows or leave them out with `mask`'
    """

    OK = 0
    NON_FINITE = 1
    CONSTANT_COLUMN = 2
    TOO_FEW_ROWS = 3
    DUPLICATE_COLUMNS = 4
    SOLVE_FAILED = 5
    DIVERGED = 6
    INVALID_SETTING = 7
    INVALID_ORDER = 8
    CONFLICTING_PRIOR = 9
    EMPTY_COLUMN = 10
    ALWAYS_SET = 11
    INVALID_CODES = 12
    TOO_MANY_CATEGORIES = 13
    CYCLIC_GRAPH = 14
    WRONG_LOG_DERIVATIVE = 15
    DECREASING_TRANSFORM = 16
    INVALID_WEIGHTS = 17
    UNSEEN_VALUE = 18
    NO_OVERLAP = 19
    TOO_FEW_VALUES = 20
    EXTREME_VALUES = 21
    CANNOT_LEAVE_SPAN = 22
    POOR_FIT = 23
    TOO_MANY_COVARIATES = 24

    @property
    def message(self) -> str:
        """The cause and a remedy."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "no problem was found",
    Status.NON_FINITE: (
        "the data hold NaN or infinity; drop those rows or leave them out with `mask`"
    ),
    Status.CONSTANT_COLUMN: (
        "a column is constant, or varies by less than its float type resolves; "
        "drop it, or centre it in float64 first"
    ),
    Status.TOO_FEW_ROWS: (
        f"too few rows count; supply at least {MIN_ROWS}, or for a p-value of the QPE's span 50 "
        "for each cause, and better hundreds"
    ),
    Status.DUPLICATE_COLUMNS: (
        "one column is a copy of another, perhaps in other units; drop one of the two, "
        "or else the extreme row that dwarfs all others in both"
    ),
    Status.SOLVE_FAILED: (
        "a numerical step gave no finite answer; remove extreme outliers, "
        "or raise the estimator's `ridge` or `bandwidth`"
    ),
    Status.DIVERGED: "training diverged; lower `learning_rate`",
    Status.INVALID_SETTING: (
        "a numeric setting is out of range; bandwidths and learning rates must be positive, "
        "a ridge must not be negative, `alpha` must lie in [0, 1], `levels` and `coverage` "
        "strictly between 0 and 1, and `inflation` be at least 1"
    ),
    Status.INVALID_ORDER: (
        "`order` is not a permutation of the column indices; check the result that it came from"
    ),
    Status.CONFLICTING_PRIOR: (
        "the prior knowledge contradicts itself or the given order; "
        "make the same call outside `jit` to see which edges conflict"
    ),
    Status.EMPTY_COLUMN: (
        f"a column has fewer than {MIN_ROWS} observed cells; drop it, or check `observed`"
    ),
    Status.ALWAYS_SET: (
        "a column was set in every row, or nearly, so nothing can explain it; leave it out of "
        "`intervened`, and put it in the first tier of a prior"
    ),
    Status.INVALID_CODES: (
        "a categorical column holds codes that are not whole numbers; number its levels 0, 1, …"
    ),
    Status.TOO_MANY_CATEGORIES: (
        f"a categorical column has more than {MAX_CAUSE_LEVELS} levels, or more than {MAX_LEVELS} "
        "in `fit_model` or as the cause in `treatment_effect`, which also takes only three such "
        "covariates; pool the rare ones"
    ),
    Status.CYCLIC_GRAPH: (
        "`adjacency` has a cycle; make the same call outside `jit` to see which columns form it"
    ),
    Status.WRONG_LOG_DERIVATIVE: (
        "the log-derivative that `transform` returns disagrees with autodiff of its u; "
        "return log(du/dy) for each row, and let no row depend on another"
    ),
    Status.DECREASING_TRANSFORM: (
        "the u that `transform` returns decreases in y; make it increase, whatever the parameters"
    ),
    Status.INVALID_WEIGHTS: "a weight is negative or not finite; mend it, or `mask` its row",
    Status.UNSEEN_VALUE: (
        "fewer than three rows have the cause at one of `values`, which a level or the treated "
        "population needs; ask about values that occur"
    ),
    Status.NO_OVERLAP: (
        "the covariates determine the cause, so no rows differ in it alone; "
        "adjust for fewer, or collect rows that break the rule"
    ),
    Status.TOO_FEW_VALUES: (
        "a column has too few distinct values for a QPE, which takes three, and six for a p-value; "
        "use `direction`, which models discrete columns"
    ),
    Status.EXTREME_VALUES: (
        "a few extreme values hold nearly all of a column's variance; mend them or leave them out "
        "with `mask`, take logarithms, or use `direction`"
    ),
    Status.CANNOT_LEAVE_SPAN: (
        "the QPE lies in the tested span both ways round, to rounding, so this flow cannot leave "
        "it; use a `transform` that can change the distribution's shape, or a smaller `basis`"
    ),
    Status.POOR_FIT: (
        "neighbouring rows have like residuals, so the fitted mean misses some of the data and a "
        "p-value would be too small; check that the rows are independent, or use fewer causes or "
        "a smaller `max_rows`"
    ),
    Status.TOO_MANY_COVARIATES: (
        "there are fewer than two rows for each covariate, so not all could be adjusted for; "
        "adjust for fewer, or collect more rows"
    ),
}


class StatusError(ValueError):
    """Raised by `result.check()`. `status` holds the first failure."""

    def __init__(self, message: str, status: Status = Status.OK) -> None:
        super().__init__(message)
        self.status = status


def flag(failed: ArrayLike, status: Status) -> Int[Array, ""]:
    """`status` if `failed`, else OK."""
    return jnp.where(failed, jnp.int32(status), jnp.int32(Status.OK))


def first_failure(*statuses: Int[Array, ""]) -> Int[Array, ""]:
    """The first status that is not OK, so list root causes before their symptoms."""
    return functools.reduce(lambda first, later: jnp.where(first != 0, first, later), statuses)


def require_positive(*settings: ArrayLike) -> Int[Array, ""]:
    """INVALID_SETTING unless every entry of every setting is finite and above zero."""
    valid = [jnp.all(jnp.isfinite(value) & (jnp.asarray(value) > 0)) for value in settings]
    return flag(~jnp.all(jnp.stack(valid)), Status.INVALID_SETTING)


def raise_for(statuses: ArrayLike) -> None:
    """Raise for the first failure in a status or a batch of them."""
    codes = np.asarray(statuses)
    failures = np.argwhere(codes != 0)
    if len(failures) == 0:
        return
    index = tuple(failures[0].tolist())
    status = Status(int(codes[index]))
    batch = f" ({len(failures)} of {codes.size} failed, the first at {list(index)})"
    raise StatusError(f"{status.name}: {status.message}{batch if index else ''}", status)
