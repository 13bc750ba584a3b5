"""`Estimate`: values with their joint covariance, and all that follows from them."""

import dataclasses
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxroc._arrays import (
    STATIC,
    Array,
    JaxFunction,
    Number,
    divide,
    epsilon,
    is_traced,
    matmul,
    namespace,
    outer,
    over_batch,
    run_jax,
)
from jaxroc._inference.covariance import CovarianceKind
from jaxroc._inference.display import Displayed
from jaxroc._inference.influence import Influence
from jaxroc._inference.intervals import (
    Alternative,
    Interval,
    Method,
    TestResult,
    interval_ends,
    tail_area,
    tail_probability,
    test_statistic,
)
from jaxroc._inference.joint import joint_test
from jaxroc._inference.moments import Entries, Joint, Scale, delta_method, expand
from jaxroc._inference.pooling import PoolWeights, least_variance_weights
from jaxroc._inference.random_readers import RandomReaders
from jaxroc._inference.status import Status
from jaxroc._input.forms import Numbers
from jaxroc._input.labels import Clusters, Name, describe_contrast, find_entries, named
from jaxroc._input.parameters import choose


class Heading(NamedTuple):
    """All about an estimate that is not a number. It is static under `jit`."""

    names: tuple[Name, ...] = ()
    scalar: bool = False  # whether its one entry is shown without an axis
    title: str = ""
    clusters: Clusters | None = None
    covariance: CovarianceKind = "delong"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Estimate(Displayed):
    """One or more estimates with their joint covariance. An immutable pytree.

    Members are NumPy float64 for host data, and JAX arrays otherwise. `value`, `se`, `var`, `df`
    and `status` are scalars for one marker without `by`, and otherwise have shape `(k,)`. An
    `Estimate` that comes out of `vmap` has the batch axes in front, and its methods still work.

    Examples:
        >>> scores = {"old": [2, 4, 6, 1, 3, 5], "new": [3, 5, 6, 1, 2, 4]}
        >>> fit = jaxroc.auc([1, 1, 1, 0, 0, 0], scores)
        >>> print(f"{fit.contrast([1, -1]).test(method='wald').pvalue:.6f}")
        0.157299
        >>> print(f"{fit.map(lambda a: a[0] / a[1]).value:.2f}", fit["new"].names)
        0.75 ('new',)
    """

    _entries: Entries
    _joint: Joint
    _source: Influence | RandomReaders | None = None  # what the covariance was made from
    _jacobian: Array | None = None  # (k, the source's entries)
    _weights: Array | None = None
    _heading: Heading = dataclasses.field(default=Heading(), metadata=STATIC)

    def _out(self, entries: Array, nan_from: Status | None = None) -> Array:
        if nan_from is not None:
            entries = namespace(entries).where(self._entries.status < nan_from, entries, np.nan)
        entries = entries[..., 0] if self._heading.scalar else entries
        return entries[()] if isinstance(entries, np.ndarray) else entries

    @property
    def value(self) -> Array:
        """The estimates."""
        return self._out(self._entries.value, Status.UNDEFINED)

    @property
    def var(self) -> Array:
        """Their variances."""
        return self._out(self._entries.variance, Status.FEW_CLUSTERS)

    @property
    def se(self) -> Array:
        """Their standard errors."""
        return self._out(self._entries.se, Status.FEW_CLUSTERS)

    @property
    def cov(self) -> Array:
        """Their covariance, of shape `(k, k)`."""
        known = outer(self._entries.status < Status.FEW_CLUSTERS)
        return namespace(known).where(known, self._joint.cov, np.nan)

    @property
    def df(self) -> Array:
        """Degrees of freedom of the default interval and test."""
        return self._out(self._entries.df, Status.FEW_CLUSTERS)

    @property
    def status(self) -> Array | Status:
        """Why an entry is NaN or degenerate: a `Status` code, which is 0 when all is well."""
        status = self._out(self._entries.status)
        return Status(int(status)) if isinstance(status, np.integer) else status

    @property
    def omitted(self) -> Array:
        """Rows left out for a missing score. For a combination, the most among its entries."""
        return self._out(self._entries.omitted)

    @property
    def names(self) -> tuple[str, ...]:
        """A label for each entry."""
        return tuple(name.text for name in self._heading.names)

    @property
    def title(self) -> str:
        """What is estimated, as the printout names it."""
        return self._heading.title

    @property
    def weights(self) -> Array | None:
        """The weights of a pooled estimate, and otherwise None."""
        return self._weights

    @property
    def influence(self) -> Array:
        """Each cluster's term in the linear expansion: shape `(clusters, k)`, or `(clusters,)`.

        Clusters are in sorted order of their ids. On host data, those with no row in use are left
        out. Without `cluster`, there is one for each input row.
        """
        clusters = self._heading.clusters
        if not isinstance(self._source, Influence) or self._jacobian is None or clusters is None:
            raise ValueError(
                "This estimate has no influence terms, because its variance includes that between "
                "readers. Use the study's `accuracy`, or readers='fixed'."
            )
        xp, table = namespace(self._source), self._source.table()
        terms = matmul(self._jacobian, table.terms.sum(-2))[..., : len(clusters.ids)]
        terms = xp.where(self._entries.status[..., None] < Status.UNDEFINED, terms, np.nan)
        if xp is np and clusters.given and terms.ndim == 2:
            terms = terms[:, xp.any(table.rows, (0, 1))[: terms.shape[1]]]
        return terms[..., 0, :] if self._heading.scalar else xp.swapaxes(terms, -1, -2)

    def _for_method(self, method: Method) -> Entries:
        """The entries, with the degrees of freedom that the method uses."""
        choose("method", method, Method)
        df = self._entries.df
        if method == "wald" and not isinstance(self._source, RandomReaders):  # They keep their t.
            df = namespace(df).full_like(df, np.inf)
        return self._entries._replace(df=df)

    def confidence_interval(self, level: Number = 0.95, method: Method = "auto") -> Interval:
        """Two-sided intervals, one entry at a time.

        Args:
            level: The coverage.
            method: `"auto"` takes a t quantile, on the logit scale for a bounded quantity; where
                that has no variance, as at an AUC of 1, it gives Wilson's score interval. `"wald"`
                is the value plus or minus a normal quantile times `se`, cut to the quantity's
                range, as pROC prints it.
        """
        tail = tail_area(level)
        ends = interval_ends(self._for_method(method), tail, method == "wald")
        return Interval(*(self._out(end, Status.FEW_CLUSTERS) for end in ends))

    def _null(self, given: Numbers | None) -> Array:
        value = self._entries.value
        null = (
            self._entries.scale.null
            if given is None
            else namespace(value, given).asarray(given, value.dtype)
        )
        if not is_traced(null) and np.isnan(null).any():
            raise ValueError("There is no chance value to test this against. Give null= a number.")
        if self._heading.scalar and given is not None and null.ndim == value.ndim - 1:
            null = null[..., None]
        if null.shape not in ((), (1,), value.shape[-1:], value.shape):
            raise ValueError(
                f"null has shape {null.shape}. Give one number, or one for each entry."
            )
        return null + 0 * value

    def test(
        self,
        null: Numbers | None = None,
        alternative: Alternative = "two-sided",
        method: Method = "auto",
    ) -> TestResult:
        """Tests each entry against `null`, in agreement with `confidence_interval`.

        Args:
            null: By default chance, or 0 for a contrast. A non-inferiority margin is a `null`.
            alternative: `"two-sided"`, `"greater"` or `"less"`.
            method: As in `confidence_interval`.
        """
        entries, nulls = self._for_method(method), self._null(null)
        xp = namespace(entries, nulls)
        statistic, df = test_statistic(entries, nulls, method == "wald")
        result = statistic, tail_probability(statistic, df, alternative), df
        return TestResult(
            *(self._out(xp.where(xp.isnan(nulls), np.nan, x), Status.FEW_CLUSTERS) for x in result)
        )

    def _derive(self, value: Array, jacobian: Array, scale: Scale, heading: Heading) -> "Estimate":
        """A function of the entries, given its value and Jacobian. All others come through here."""
        chained = None if self._jacobian is None else matmul(jacobian, self._jacobian)
        entries, joint = delta_method(self._entries, self._joint, value, jacobian, scale)
        if isinstance(self._source, RandomReaders) and chained is not None:
            entries, joint = self._source.moments(entries, chained)
        return Estimate(entries, joint, self._source, chained, None, heading)

    def _flag(self, failed: Array, status: Status) -> "Estimate":
        """Marks entries as failed, unless they had failed before."""
        xp, before = namespace(self._entries, failed), self._entries.status
        after = xp.where(failed & (before < Status.UNDEFINED), int(status), before)
        return dataclasses.replace(self, _entries=self._entries._replace(status=after))

    def _combine(self, matrix: Array, bounded: bool, heading: Heading) -> "Estimate":
        """Linear combinations. Means are `bounded`: they keep their range and chance value."""
        xp, own = namespace(self._entries, matrix), self._entries.scale

        def combine(entries: Array) -> Array:
            return xp.where(matrix != 0, matrix * entries[..., None, :], 0).sum(-1)

        value = combine(self._entries.value)
        scale = Scale.of_difference(value)
        if bounded:
            lower, span, null = map(combine, own)
            scale = Scale(lower, xp.where(combine(own.span == 0) > 0, 0, span), null)
        return self._derive(value, matrix, scale, heading)

    def _headed(self, texts: Iterable[str], scalar: bool, title: str) -> Heading:
        return self._heading._replace(names=named(texts), scalar=scalar, title=title)

    def _coefficients(self, given: Numbers, argument: str, most_axes: int) -> Array:
        array = namespace(self._entries, given).asarray(given, self._entries.value.dtype)
        if not 1 <= array.ndim <= most_axes or array.shape[-1] != len(self):
            raise ValueError(
                f"{argument} has shape {array.shape}, but there are {len(self)} entries: "
                f"{list(self.names)}. Give a number for each."
            )
        if not is_traced(given) and not np.isfinite(np.asarray(given, float)).all():
            raise ValueError(f"{argument} holds NaN or infinity. Give finite numbers.")
        return array

    def contrast(self, c: Numbers | dict[str, float]) -> "Estimate":
        """The linear combination `c @ value`. A matrix gives an entry for each of its rows.

        `c` may also be a dict of coefficients by name, such as `{"new": 1, "old": -1}`.
        """
        if isinstance(c, dict):
            return self[list(c)].contrast(list(c.values()))
        array = self._coefficients(c, "The contrast", 2)
        matrix = array.reshape(-1, len(self))
        if is_traced(c):
            texts = [f"contrast {i}" for i in range(len(matrix))]
        else:
            texts = [describe_contrast(row, self._heading.names) for row in np.array(c, ndmin=2)]
        heading = self._headed(texts, array.ndim == 1, f"Contrast in {self.title}")
        return self._combine(matrix, False, heading)

    def map(self, h: JaxFunction) -> "Estimate":
        """Any differentiable JAX function of `value`, by the delta method.

        Its default null is `h` at the entries' own nulls: 1 for a ratio of two AUCs.
        """
        expansion, scalar = expand(h, self._entries, self._heading.scalar)
        value = expansion.value
        texts = ["function"] if scalar else [f"function {i}" for i in range(value.shape[-1])]
        heading = self._headed(texts, scalar, f"Function of {self.title}")
        scale = Scale.of_difference(value)._replace(null=expansion.null)
        result = self._derive(value, expansion.jacobian, scale, heading)
        return result._flag(expansion.failed, Status.UNDEFINED)

    def pool(self, weights: PoolWeights | Numbers = "equal") -> "Estimate":
        """The weighted mean of the entries. The result has the `weights`, which sum to one.

        Args:
            weights: `"equal"`; non-negative numbers; or `"optimal"`, the non-negative weights with
                the least estimated variance (Tang et al. 2013, eq. 11). Optimal weights suit
                entries that estimate one thing. They are equal if an entry has no variance.
        """
        xp, value = namespace(self._entries, weights), self._entries.value
        good: Array = np.array(True)
        trouble = Status.NOT_CONVERGED
        if isinstance(weights, str):
            choose("weights", weights, PoolWeights)
            known = xp.all(self._entries.status < Status.FEW_CLUSTERS, -1)[..., None, None]
            shares = xp.ones_like(value)
            if weights == "optimal":
                solve = over_batch(least_variance_weights, value.ndim - 1)
                shares, good = run_jax(solve, xp.where(known, self._joint.cov, 0))
        else:
            shares = self._coefficients(weights, "weights", 1) + xp.zeros_like(value)
            good, trouble = (shares >= 0).all(-1) & (shares.sum(-1) > 0), Status.BAD_PARAMETER
            if xp is np and not good.all():
                raise ValueError("weights must be non-negative and not all zero. Use contrast().")
        shares = divide(shares, shares.sum(-1, keepdims=True))
        mean = self._combine(shares[..., None, :], True, self._headed(["pooled"], True, self.title))
        return dataclasses.replace(mean, _weights=shares)._flag(~good[..., None], trouble)

    def equality_test(self, method: Method = "auto") -> TestResult:
        """Tests that all entries are equal.

        The statistic is Wald's, and `df` is the rank of the differences' covariance. The p-value
        is from Hotelling's F, which for two entries is the contrast's test. With `method="wald"`
        it is from chi-square.
        """
        size = len(self)
        if size < 2:
            raise ValueError("equality_test needs two or more entries. Use test() for one.")
        # Centring treats all entries alike, so that their order cannot matter.
        centred = self.contrast(np.eye(size) - 1 / size)
        differences = centred._for_method(method)
        value, df = differences.value, differences.df
        xp, rounding = namespace(value), 4 * size * epsilon(value)
        noise = rounding * self._entries.variance.max(-1)
        noise += (rounding * xp.abs(self._entries.value).max(-1)) ** 2
        wald = method == "wald" and not isinstance(self._source, RandomReaders)
        result = joint_test(value, centred._joint.cov, noise, df.min(-1), wald)
        known = (self._entries.status < Status.FEW_CLUSTERS).all(-1)
        statistic, pvalue = (xp.where(known, x, np.nan)[()] for x in result[:2])
        return TestResult(statistic, pvalue, result.df)

    def _weights_of(self, at: np.ndarray, scalar: bool) -> Array | None:
        if self._weights is None or self._heading.scalar:
            return self._weights
        return self._weights[..., at[0] if scalar else at, :]

    def _take(self, indices: Sequence[int], scalar: bool) -> "Estimate":
        at, names = np.asarray(indices, int), self._heading.names
        return Estimate(
            jax.tree.map(lambda vector: vector[..., at], self._entries),
            jax.tree.map(lambda matrix: matrix[..., at, :][..., at], self._joint),
            self._source,
            None if self._jacobian is None else self._jacobian[..., at, :],
            self._weights_of(at, scalar),
            self._heading._replace(names=names and tuple(names[i] for i in at), scalar=scalar),
        )

    def __getitem__(self, key: int | str | slice | Sequence[int | str] | np.ndarray) -> "Estimate":
        """Entries by position, slice, name or list. A marker or group gives all of its entries."""
        positions = range(len(self))
        if isinstance(key, slice):
            return self._take(positions[key], False)

        def lookup(one: int | str) -> list[int]:
            if isinstance(one, bool | np.bool_):
                raise TypeError("Select entries by position or name, not by a mask.")
            return (
                find_entries(self._heading.names, one)
                if isinstance(one, str)
                else [positions[operator.index(one)]]
            )

        if isinstance(key, list | np.ndarray):
            return self._take([i for one in key for i in lookup(one)], False)
        found = lookup(cast(int | str, key))
        return self._take(found, len(found) == 1)

    def __len__(self) -> int:
        return len(self._heading.names)

    def __iter__(self) -> Iterator["Estimate"]:
        return (self[i] for i in range(len(self)))

    def to_dict(self, level: float = 0.95, method: Method = "auto") -> dict[str, list]:
        """Columns for `pandas.DataFrame` or `polars.DataFrame`, with a row for each entry."""
        if self._entries.value.ndim > 1:
            raise ValueError("This Estimate is a batch. Read its value, se and other arrays.")
        low, high = self.confidence_interval(level, method)
        numbers = {"value": self.value, "se": self.se, "low": low, "high": high, "df": self.df}
        return {
            "name": list(self.names),
            **{name: np.ravel(column).tolist() for name, column in numbers.items()},
            "omitted": np.ravel(self.omitted).tolist(),
            "status": [Status(int(code)).name.lower() for code in self._entries.status],
        }

    def _has_numbers(self) -> bool:
        return not is_traced(self) and self._entries.value.ndim == 1
