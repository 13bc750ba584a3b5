"""Intervals and tests from an empirical likelihood statistic."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxroc._arrays import (
    Array,
    Number,
    epsilon,
    is_traced,
    map_together,
    namespace,
    over_batch,
    run_jax,
    sqrt,
)
from jaxroc._estimators.likelihood.solver import root
from jaxroc._estimators.likelihood.statistics import MeanProblem, PointProblem, normal_cdf
from jaxroc._inference.build import as_member, entries_of, has_numbers, nulls_of, with_status
from jaxroc._inference.display import Displayed, views
from jaxroc._inference.distributions import normal_quantile
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.intervals import (
    Alternative,
    Interval,
    TestResult,
    tail_area,
    tail_probability,
    test_statistic,
)
from jaxroc._inference.status import Status
from jaxroc._input.forms import Numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Problem = MeanProblem | PointProblem


def _limit(like: Array) -> Array:
    """The largest probit whose share can be told from one."""
    return -ndtri(jnp.asarray(8 * epsilon(like), like.dtype))


@jax.jit
def _ends(problems: Problem, value: Array, se: Array, solve: Array, z: Array) -> Array:
    """Each entry's two ends, where the statistic's root reaches z."""
    limit, z = _limit(value), jnp.asarray(z, value.dtype)

    def entry(problem: Problem, value: Array, se: Array, solve: Array) -> Array:
        centre = jnp.clip(ndtri(jax.lax.stop_gradient(value)), -limit, limit)
        guess = z * jnp.minimum(se / jax.scipy.stats.norm.pdf(centre), 1)

        def end(sign: Array) -> Array:
            def excess(outward: Array) -> Array:
                statistic = problem.statistic(sign * outward)
                return jnp.where(jnp.isnan(statistic), jnp.nan, sqrt(statistic)) - z

            near = sign * centre
            outward = root(excess, near, jnp.where(solve, limit, near), near + guess)
            return normal_cdf(sign * jnp.where(outward > limit - 1e-2, jnp.inf, outward))

        return jax.lax.map(end, jnp.array([-1, 1], value.dtype))

    return map_together(entry, problems, value, se, solve)


@jax.jit
def _statistics(problems: Problem, null: Array) -> Array:
    limit = _limit(null)
    inside = (null > 0) & (null < 1)
    probit = jnp.clip(ndtri(jnp.where(inside, null, 0.5)), -limit, limit)
    return jnp.where(inside, map_together(lambda p, x: p.statistic(x), problems, probit), jnp.inf)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Likelihood(Displayed):
    """What `el_sensitivity` and `el_auc` return: a pytree with the members below.

    They are scalars for one marker at one rate, and otherwise have an entry for each marker and
    rate, with markers varying slowest.

    Attributes:
        fpr: The false positive rates that `el_sensitivity` was given; None for `el_auc`.
    """

    _wald: Estimate  # for the value, the status, a first guess, and where the statistic degenerates
    _problems: Problem  # with a leading axis of entries
    fpr: Array | None = None

    @property
    def value(self) -> Array:
        """The estimates."""
        return self._wald.value

    @property
    def names(self) -> tuple[str, ...]:
        """A label for each entry."""
        return self._wald.names

    @property
    def title(self) -> str:
        """What is estimated, as the printout names it."""
        return self._wald.title

    @property
    def omitted(self) -> Array:
        """Rows left out, or imputed."""
        return self._wald.omitted

    def _solved(self, level: Number) -> tuple[Array, Array]:
        """The ends, of shape (entries, 2), and where the likelihood gives them."""
        entries = entries_of(self._wald)
        value, z = entries.value, normal_quantile(tail_area(level))
        z = z + namespace(value, z).zeros_like(value[..., 0])
        solve = (entries.status == Status.OK) & (entries.variance > 0)
        search = over_batch(_ends, value.ndim - 1)
        return run_jax(search, self._problems, value, entries.se, solve, z), solve

    @property
    def status(self) -> Array | Status:
        """A `Status` code for each entry. It covers the solves for the 95% interval too."""
        ends, solve = self._solved(0.95)
        failed = solve & (ends != ends).any(-1)
        return with_status(self._wald, failed.astype(np.int32) * int(Status.NOT_CONVERGED)).status

    def confidence_interval(self, level: Number = 0.95) -> Interval:
        """The values that `test` does not reject. Its ends are differentiable."""
        ends, solve = self._solved(level)
        xp, out = namespace(ends), partial(as_member, self._wald)
        fallback = self._wald.confidence_interval(level)
        return Interval(*(xp.where(out(solve), out(ends[..., i]), fallback[i])[()] for i in (0, 1)))

    def test(
        self, null: Numbers | None = None, alternative: Alternative = "two-sided"
    ) -> TestResult:
        """The scaled -2 log likelihood ratio at `null` (by default chance), against chi-square(1).

        Outside the data's convex hull it is infinite, and the p-value is zero.
        """
        entries, nulls = entries_of(self._wald), nulls_of(self._wald, null)
        xp, value = namespace(entries, nulls), entries.value
        statistic = run_jax(over_batch(_statistics, value.ndim - 1), self._problems, nulls)
        score = test_statistic(entries._replace(variance=0 * value), nulls, False)[0]
        statistic = xp.where(entries.variance > 0, xp.maximum(statistic, 0), score**2)
        size = xp.where(xp.isnan(statistic), np.nan, sqrt(statistic))
        signed = xp.where(value < nulls, -size, size)
        pvalue = tail_probability(signed, xp.full_like(value, np.inf), alternative)
        result = statistic, pvalue, xp.ones_like(value)
        return TestResult(*(as_member(self._wald, part, Status.FEW_CLUSTERS) for part in result))

    def to_dict(self, level: float = 0.95) -> dict[str, list]:
        """Columns for `pandas.DataFrame` or `polars.DataFrame`, with a row for each entry."""
        columns = {k: v for k, v in self._wald.to_dict().items() if k not in ("se", "df")}
        low, high = (np.ravel(end).tolist() for end in self.confidence_interval(level))
        status = [Status(int(code)).name.lower() for code in np.ravel(self.status)]
        return columns | {"low": low, "high": high, "status": status}

    def plot(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Draws the sensitivities with their pointwise band, and returns the matplotlib axes."""
        if self.fpr is None:
            raise ValueError("Only el_sensitivity has a band to plot.")
        return views().plot_likelihood(self, ax, level)

    def _has_numbers(self) -> bool:
        return has_numbers(self._wald) and not is_traced(self)
