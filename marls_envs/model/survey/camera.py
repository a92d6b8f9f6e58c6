"""Cameras that look straight down, with the long side of the picture across the lane."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Camera:
    """A pinhole camera.

    sensor_width, focal_length: in millimetres. columns, rows: its square pixels across and along the lane.
    interval: the fewest seconds between photographs.
    """

    sensor_width: float
    focal_length: float
    columns: int
    rows: int
    interval: float = 2.0

    def gsd(self, altitude: float) -> float:
        """The ground sample distance: the metres of ground in a pixel."""
        return altitude * self.sensor_width / (self.focal_length * self.columns)

    def footprint(self, altitude: float) -> tuple[float, float]:
        """The metres of ground in a photograph, across and along the lane."""
        return self.gsd(altitude) * self.columns, self.gsd(altitude) * self.rows


CAMERAS = {
    "mavic-3e": Camera(17.3, 12.29, 5280, 3956, 0.7),
    "phantom-4-pro": Camera(13.2, 8.8, 5472, 3648, 2.0),
    "phantom-4-rtk": Camera(13.2, 8.8, 5472, 3648, 2.5),
    "zenmuse-p1": Camera(35.9, 35.0, 8192, 5460, 0.7),
    "sony-rx1r-ii": Camera(35.9, 35.0, 7952, 5304, 1.0),
}
"""Nominal figures. A note prints those that are used, so that a pilot can check them."""
