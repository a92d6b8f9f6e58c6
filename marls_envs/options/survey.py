"""The types of options that describe a survey's camera and its drones."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, ClassVar

from marls_envs.common.wording import quoted, suggestion
from marls_envs.model.survey.camera import CAMERAS, Camera
from marls_envs.options.members import Member
from marls_envs.options.types import Context, Duration, Kind, Number, Share, Speed, is_list, shown

_MOST_OVERLAP = 0.95
_NUMBER = r"([0-9]{1,6}(?:\.[0-9]+)?)"
_SPEC = re.compile(rf"{_NUMBER}(?:mm)?,{_NUMBER}(?:mm)?,([0-9]{{1,6}})[x,]([0-9]{{1,6}})(?:,{_NUMBER}s?)?")


@dataclass(frozen=True)
class SurveyMember(Member):
    """One drone of a mixed team. What it leaves out comes from the team's own options."""

    speed: float | None = None
    acceleration: float | None = None
    battery: float | None = None
    swap: float | None = None

    OWN: ClassVar[dict[str, Kind]] = {
        "speed": Speed(may_be_zero=False),
        "acceleration": Number(may_be_zero=False),
        "battery": Duration(may_be_zero=False),
        "swap": Duration(),
    }


class CameraSpec(Kind):
    """A `Camera`, its name, or its figures as in `13.2,8.8,5472x3648,2`."""

    metavar = "NAME|SPEC"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        if isinstance(value, Camera):
            return value
        text = (",".join(map(str, value)) if is_list(value) else str(value)).strip().casefold()
        for name, camera in CAMERAS.items():
            if re.sub(r"^dji|[\s_-]", "", text) == name.replace("-", ""):
                return camera
        if (spec := _SPEC.fullmatch(text.replace(" ", ""))) and all(map(float, filter(None, spec.groups()))):
            return Camera(
                float(spec[1]), float(spec[2]), int(spec[3]), int(spec[4]), float(spec[5] or Camera.interval)
            )
        raise ValueError(
            f"{key} must be a name, or the sensor's width and the focal length in mm, the pixels and the "
            f"seconds between photographs, as in 13.2,8.8,5472x3648,2; not {quoted(value)}: "
            + suggestion(text, CAMERAS)
        )


class Overlaps(Kind):
    """The front and the side overlap as shares. From 1 up a number is a percentage. One serves for both."""

    metavar = "FRONT,SIDE"

    def convert(self, value: Any, key: str, context: Context) -> Any:
        parts = list(value) if is_list(value) else str(value).split(",")
        try:
            numbers = [Share().parse(str(part)) for part in parts]
        except ValueError:
            numbers = []
        shares = [
            number / 100 if number >= 1 and "%" not in str(part) else number
            for number, part in zip(numbers, parts, strict=False)
        ]
        if len(shares) not in (1, 2) or not all(0 <= share <= _MOST_OVERLAP for share in shares):
            raise ValueError(f"{key} must be two percentages from 0 to 95, as in 75,65; not {shown(value)}")
        return shares[0], shares[-1]
