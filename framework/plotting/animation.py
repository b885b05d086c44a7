"""Stored frames as a movie, on one colour scale."""

from pathlib import Path

import numpy as np
from matplotlib.animation import FFMpegWriter, PillowWriter
from matplotlib.figure import Figure

from sbpfdec.callbacks.output.frames import Frames, StoredSnapshot
from sbpfdec.core.world import writes_output
from sbpfdec.plotting.fields import FieldPicture, value_ranges
from sbpfdec.plotting.figure import DPI, Style


def animate(frames: Frames, style: Style, path: Path, fps: float) -> Figure:
    """Returns the last frame's figure. Each frame is read twice, so that few are in memory."""
    is_gif = path.suffix.lower() == ".gif"
    if not is_gif and not FFMpegWriter.isAvailable():
        raise ValueError(f"{path.name} needs the program ffmpeg, which was not found; write a .gif")
    picture = FieldPicture(StoredSnapshot(frames[0]), style)
    scaled_by = frames[:1] if style.limits else frames
    ranges = np.array([value_ranges(picture.sample(StoredSnapshot(one))) for one in scaled_by])
    figure = picture.draw(np.column_stack([ranges[..., 0].min(0), ranges[..., 1].max(0)]))
    if writes_output():
        path.parent.mkdir(parents=True, exist_ok=True)
        writer = (PillowWriter if is_gif else FFMpegWriter)(fps)  # type: ignore[arg-type]
        with writer.saving(figure, path, DPI):
            for frame in frames:
                picture.show(picture.sample(StoredSnapshot(frame)), frame.t)
                writer.grab_frame()
    return figure
