"""`jaxroc readers`: a reader study."""

from argparse import Namespace

import jaxroc
from jaxroc._cli.inputs import area_estimator, read_inputs
from jaxroc._cli.output import Output, records, with_counts


def readers_command(given: Namespace) -> Output:
    if given.reference is not None and given.modality is None:
        raise ValueError("--reference names a modality. Give their column with --modality.")
    inputs = read_inputs(given, groups=("reader", "modality"), ids=("case",))
    (reader,), (case,) = inputs.coded["reader"], inputs.coded["case"]
    assert reader.ids is not None
    spelt = {str(name).casefold(): name for name in reader.ids}
    standalone = given.standalone and spelt.get(given.standalone.casefold(), given.standalone)
    study = jaxroc.reader_study(
        inputs.truth,
        inputs.scores[given.score],
        reader=reader,
        modality=inputs.column("modality"),
        case=case,
        **inputs.shared,
        nan_policy=given.missing,
        covariance=given.covariance,
        estimator=area_estimator(given),
        standalone=standalone,
    )
    from jaxroc._report.readers import Report

    report = Report(
        study, given.readers, given.cases, given.weights, given.level, given.null, given.alternative
    )
    output = Output(
        report.tables(),
        report.fields(records),
        lambda ax: study.plot(ax, given.level, given.readers),
    )
    return with_counts(output, given, inputs)
