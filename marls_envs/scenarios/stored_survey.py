"""A `SurveyProblem` as plain data for an archive, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.scenarios.stored_problem import record_from_data, record_to_data

_SHAPES = "ground", "zones", "fence", "centre_line"


def survey_to_data(problem: SurveyProblem) -> dict[str, Any]:
    """Shapes are stored as the bytes of well-known binary."""
    data = record_to_data(problem)
    return data | {key: np.frombuffer(data[key].wkb, np.uint8) for key in _SHAPES if data[key] is not None}


def survey_from_data(data: dict[str, Any]) -> SurveyProblem:
    shapes = {
        key: shapely.from_wkb(data[key].tobytes(), "ignore") for key in _SHAPES if data[key] is not None
    }
    if None in shapes.values():
        raise ValueError("a shape cannot be read")
    return record_from_data(SurveyProblem, data | shapes)
