"""A small simulated reader study, as a table."""

import numpy as np
import pandas as pd

from jaxroc import reader_study
from jaxroc.simulate import Readers
from tests.cases import drawn

NAMES = {"reader": "reader", "modality": "treatment", "case": "case"}


def simulated(**parameters):
    design = Readers(**{"readers": 4, "cases": 8, "controls": 9, "auc": (0.7, 0.8)} | parameters)
    draw = drawn(design)
    columns = (
        draw.y_true,
        np.round(np.array(draw.y_score, float), 1),
        draw.reader,
        draw.modality,
        draw.case,
        draw.cluster,
    )
    frame = pd.DataFrame(
        dict(
            zip(["truth", "rating", "reader", "treatment", "case", "patient"], columns, strict=True)
        )
    )
    return frame[np.asarray(draw.where)].sample(frac=1, random_state=0).reset_index(drop=True)


def analyse(frame, **keywords):
    return reader_study("truth", "rating", data=frame, **NAMES | keywords)
