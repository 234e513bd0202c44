"""The parts of a demand model that take several settings each."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import pandas as pd

from edumarkets.errors import InputError, in_range, one_of


@dataclass(frozen=True)
class Average:
    """A micro moment: the mean ``of`` something ``among`` some households, as ``observed``.

    Parameters
    ----------
    of, among
        Products of columns or expressions, written as tastes are. Anything about a provider is
        zero at the outside option, and ``inside`` is 1 at every provider. So the mean income of
        users is ``Average("income", among="inside", ...)``.
    observed
        A number, or a table with the columns in ``by`` and a ``value`` for each group.
    by
        Columns of the products, or of the households, that make the groups.
    sample
        How many households the survey asked, users or not. The model then gives the covariance of
        all the numbers that have this sample.
    std_error
        In place of ``sample``, the number's own error. For a table it is a first guess, or the
        column of such guesses, which later steps scale to fit the gaps.
    instruments
        For a table, terms in its columns with which the gaps are uncorrelated. Without them, each
        row is a moment.
    cluster
        For a table, the products' column by which the model is clustered, if the table has it too.

    Examples
    --------
    >>> Average("distance", among="college:inside", observed=2.4, std_error=0.1).of
    'distance'
    """

    of: str
    _: KW_ONLY
    observed: float | pd.DataFrame
    among: str = "1"
    by: str | Sequence[str] = ()
    sample: float | None = None
    std_error: float | str | None = None
    instruments: str = ""
    cluster: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", (self.by,) if isinstance(self.by, str) else tuple(self.by))
        if isinstance(self.observed, pd.DataFrame) != bool(self.by):
            raise InputError(f"For {self.name}, give one number, or a table and its groups in by=.")
        if self.by and self.sample is not None:
            raise InputError(f"For {self.name}, a table takes std_error and not sample.")
        if not self.by:
            in_range(f"The observed {self.name}", self.observed)
            if (self.sample is None) == (self.std_error is None):
                raise InputError(f"For {self.name}, give either its sample or its std_error.")
            in_range(f"The sample or error of {self.name}", self.sample or self.std_error, 1e-300)

    @property
    def name(self) -> str:
        return f"E[{self.of}]" if self.among == "1" else f"E[{self.of} | {self.among}]"


@dataclass(frozen=True)
class Supply:
    """A supply side: the marginal costs at which prices are a Bertrand equilibrium.

    Parameters
    ----------
    formula
        ``"cost ~ w1 + w2"`` or ``"log(cost) ~ w1 + w2"``. Coefficients are named ``"cost: w1"``.
    owner
        The column of firms. By default each provider is its own.
    instruments, absorb
        Excluded instruments and fixed effects, as for demand.
    lowest
        Implied costs below this are raised to it, so that their logarithm exists.

    Examples
    --------
    >>> Supply("log(cost) ~ wage", owner="firm", instruments="rivals").owner
    'firm'
    """

    formula: str
    _: KW_ONLY
    owner: str | None = None
    instruments: str = ""
    absorb: str | Sequence[str] = ()
    lowest: float | None = None


@dataclass(frozen=True, kw_only=True)
class Search:
    """How GMM weights its moments and looks for the minimum.

    Parameters
    ----------
    weights
        What each later step estimates: the ``"covariance"`` of the demand and supply moments, or
        only each equation's ``"variance"``, which is steadier when moments are many.
    update_first
        Estimate the weights at the starting values too. An `Average` with a ``sample`` implies it.
    centre
        Take the moments' mean out before estimating their covariance, as PyBLP does.
    error
        A first guess at the deviation of unobserved quality, which weighs demand against the rest.
    upper
        Upper bounds, by taste.
    tolerance
        Stop when a step promises less than this in the objective; one number, or one a step.
    damping
        Near 1 it keeps the first steps short, which suits a poor start.

    Examples
    --------
    >>> Search(centre=True).weights
    'covariance'
    """

    weights: str = "covariance"
    update_first: bool = False
    centre: bool = False
    error: float = 1.0
    upper: Mapping[str, float] = field(default_factory=dict)
    tolerance: float | Sequence[float] = 1e-12
    damping: float = 1e-4

    def __post_init__(self) -> None:
        one_of("weights", self.weights, ("covariance", "variance"))
        in_range("error", self.error, 1e-12)
        in_range("damping", self.damping, 0)
