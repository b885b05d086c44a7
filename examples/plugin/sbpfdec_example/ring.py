"""A source of another shape."""

import numpy as np

import sbpfdec as sf


class RingSource(sf.Source):
    """A source of total strength `amplitude`, spread evenly around a circle in 2D."""

    def __init__(
        self, center: list[float], radius: float, component: str, waveform, amplitude: float = 1.0
    ):
        super().__init__(waveform)
        self.center, self.radius = tuple(center), radius
        self.component, self.amplitude = component, amplitude

    def distribution(self, place, equations):
        # Some points for each node that the circle passes.
        count = 16 + int(200 * self.radius / place.mesh.element_widths.min())
        angles = 2 * np.pi * np.arange(count) / count
        points = self.center + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return place.at_points(points, {self.component: self.amplitude / count})
