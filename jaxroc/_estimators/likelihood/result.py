"""Intervals and tests from an empirical likelihood statistic."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxroc._arrays import (
    Array,
    diagonal,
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
from jaxroc._inference.distributions import normal_quantile
from jaxroc._inference.estimate import Estimate
from jaxroc._inference.intervals import (
    Interval,
    TestResult,
    tail_area,
    tail_probability,
    test_statistic,
)
from jaxroc._inference.status import Status
from jaxroc._report.tables import Displayed, Table, estimates_table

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
    """

    _wald: (
        Estimate  # For the value, the status, a first guess, and where the statistic degenerates.
    )
    _problems: Problem  # with a leading axis of entries
    _rates: Array | None = None

    value = property(lambda self: self._wald.value, doc="The estimates.")
    names = property(lambda self: self._wald.names, doc="A label for each entry.")
    omitted = property(lambda self: self._wald.omitted, doc="Rows left out, or imputed.")

    def _solved(self, level: float) -> tuple[Array, Array]:
        """The ends, of shape (entries, 2), and where the likelihood gives them."""
        value, cov, *_, status, _ = self._wald._moments
        z = normal_quantile(tail_area(level))
        z = z + namespace(value, z).zeros_like(value[..., 0])
        solve = (status == Status.OK) & (diagonal(cov) > 0)
        ends = run_jax(
            over_batch(_ends, value.ndim - 1), self._problems, value, sqrt(diagonal(cov)), solve, z
        )
        return ends, solve

    @property
    def status(self) -> Array:
        """A `Status` code for each entry. It covers the solves for the 95% interval too."""
        ends, solve = self._solved(0.95)
        return self._wald._flag(solve & (ends != ends).any(-1), Status.NOT_CONVERGED).status

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """The values that `test` does not reject. Its ends are differentiable."""
        ends, solve = self._solved(level)
        xp, out = namespace(ends), self._wald._out
        fallback = self._wald.confidence_interval(level)
        return Interval(*(xp.where(out(solve), out(ends[..., i]), fallback[i])[()] for i in (0, 1)))

    def test(self, null: Any = None, alternative: str = "two-sided") -> TestResult:
        """The scaled -2 log likelihood ratio at `null` (by default chance), against chi-square(1).

        Outside the data's convex hull it is infinite, and the p-value is zero.
        """
        wald, null = self._wald, self._wald._null(null)
        value, cov, df, *_ = wald._moments
        xp = namespace(value, null)
        statistic = run_jax(over_batch(_statistics, value.ndim - 1), self._problems, null)
        score = test_statistic(value, 0 * value, df, wald._scale._replace(null=null), False)[0]
        statistic = xp.where(diagonal(cov) > 0, xp.maximum(statistic, 0), score**2)
        signed = xp.where(value < null, -1, 1) * xp.where(
            xp.isnan(statistic), np.nan, sqrt(statistic)
        )
        result = (
            statistic,
            tail_probability(signed, xp.full_like(df, np.inf), alternative),
            xp.ones_like(df),
        )
        return TestResult(*(wald._out(part, Status.FEW_CLUSTERS) for part in result))

    def to_dict(self, level: float = 0.95) -> dict[str, list]:
        """Columns for `pandas.DataFrame` or `polars.DataFrame`, with a row for each entry."""
        columns = {k: v for k, v in self._wald.to_dict().items() if k not in ("se", "df")}
        low, high = (np.ravel(end).tolist() for end in self.confidence_interval(level))
        status = [Status(int(code)).name.lower() for code in np.ravel(self.status)]
        return columns | {"low": low, "high": high, "status": status}

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draws the sensitivities with their pointwise band, and returns the matplotlib axes."""
        from jaxroc._report import plots

        if self._rates is None:
            raise ValueError("Only el_sensitivity has a band to plot.")
        rates = np.ravel(self._rates)
        limits = np.reshape([self.value, *self.confidence_interval(level)], (3, -1, len(rates)))
        names = [
            name.split("fpr=")[0].rstrip(", ") or "estimate" for name in self.names[:: len(rates)]
        ]
        return plots.points(ax, names, rates, limits, f"{100 * level:g}% empirical likelihood")

    def _tables(self) -> list[Table] | None:
        if is_traced(self) or self._wald._moments.value.ndim > 1:
            return None
        return [estimates_table(self._wald._title, self.to_dict())]
