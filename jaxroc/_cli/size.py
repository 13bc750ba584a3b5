"""`jaxroc size`: the sample size for a power."""

from argparse import Namespace

import jaxroc
from jaxroc._cli.output import Output
from jaxroc._report.tables import Table


def size_command(given: Namespace) -> Output:
    def options(*names: str) -> dict:
        return {name: getattr(given, name) for name in names if getattr(given, name) is not None}

    if len(given.auc) > 2:
        raise ValueError("--auc takes one value, or two to compare.")
    if given.size > 1 and given.rho is None:
        raise ValueError(
            "With --size above 1, give --rho: the correlation of scores within a patient."
        )
    if not 0 < given.prevalence < 1:
        raise ValueError("--prevalence must be between 0 and 1.")
    of_clusters, of_readers = (
        options("status_rho", "marker_rho"),
        options("var_reader", "var_reader_modality"),
    )
    counts, rho = options("readers", "cases"), given.rho or 0.0
    if len(counts) > 1 or (of_clusters if counts else of_readers):
        raise ValueError(
            "For a reader study give one of --readers and --cases, and the other is found; its "
            "options start with --var. --status-rho and --marker-rho are for other studies."
        )
    design: jaxroc.simulate.Readers | jaxroc.simulate.Clustered
    if counts:
        cases = 50 if given.cases is None else given.cases
        controls = max(2, round(cases * (1 - given.prevalence) / given.prevalence))
        sizes = {"cases": cases, "controls": controls} | counts
        design = jaxroc.simulate.Readers(
            auc=given.auc, lesions=given.size, lesion_rho=rho, **sizes, **of_readers
        )
    else:
        design = jaxroc.simulate.Clustered(
            auc=given.auc, size=given.size, rho=rho, prevalence=given.prevalence, **of_clusters
        )
    test = {
        name: getattr(given, name)
        for name in ("power", "alpha", "null", "alternative", "weighting", "replicates")
    }
    found = jaxroc.simulate.sample_size(
        design, key=given.seed % 2**32, vary=None if given.cases is None else "readers", **test
    )
    sizes = {
        name: getattr(found.design, name)
        for name in (("readers", "cases", "controls") if counts else ("clusters",))
    }
    row = [*map(str, sizes.values()), f"{found.power:.3f}", f"{found.mcse:.3f}", str(found.failed)]
    title = (
        f"Sample size for a power of {given.power:g}, {given.alternative} at {given.alpha:g}, "
        f"from {given.replicates} simulated studies"
    )
    table = Table(
        title, [*sizes, "power", "Monte Carlo error", "failed"], [row], [f"Design: {found.design}"]
    )
    return Output(
        [table],
        {
            "size": found.size,
            **sizes,
            "power": found.power,
            "mcse": found.mcse,
            "failed": found.failed,
        },
    )
