"""Labels of special points that keep clear of each other and of the curves.

Their places are chosen at each drawing, so they hold after a zoom, a log scale or another plot.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation, Text

from contswarm.arrays import FloatArray
from contswarm.plotting.style import INK, PLAIN

# Lengths are in points. A label further from its marker than _NEAR gets a leader line.
_NEAR, _PADDING = 6.0, 1.5
_REACH, _ANGLE = (
    grid.ravel()
    for grid in np.meshgrid(
        [3.5, 10, 17, 25, 34, 45, 58, 73, 90], np.pi / 4 + np.linspace(0, 2 * np.pi, 24, False)
    )
)
_DIRECTIONS = np.column_stack([np.cos(_ANGLE), np.sin(_ANGLE)])
# What each fault costs, as the distance worth moving to avoid it.
_OVERLAP, _ON_CURVE, _CROSSING, _AMBIGUOUS = 1000.0, 60.0, 40.0, 12.0
_ALONG_LEADER = np.linspace(0.15, 1, 14)[:, None, None]
_MOST_CURVE_SAMPLES = 3000


def add_label(ax: Axes, text: str, place: tuple[float, float]) -> None:
    """Label the data point `place`, unless it already has this label."""
    placer = next((child for child in ax.artists if isinstance(child, _Placer)), None)
    if placer is None:
        placer = _Placer()
        ax.add_artist(placer)
    if any(label.xy == place and label.get_text() == text for label in placer.labels):
        return
    leader = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
    label = ax.annotate(
        text,
        place,
        (0, 8),
        textcoords="offset points",
        arrowprops=leader,
        bbox={"boxstyle": "square,pad=0.1", "facecolor": "none", "edgecolor": "none"},
        ha="center",
        va="center",
        fontsize="small",
        color=INK,
        in_layout=False,
        **PLAIN,
    )
    placer.labels.append(label)


class _Placer(Artist):
    """Draws nothing, but moves the labels just before they are drawn."""

    zorder = -1

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[Annotation] = []
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        unit = renderer.points_to_pixels(1.0)
        frame = ax.bbox.extents / unit
        present = [label for label in self.labels if label.axes is ax and label.get_visible()]
        anchors = (
            ax.transData.transform(np.reshape([label.xy for label in present], (-1, 2))) / unit
        )
        inside = _within(anchors, frame[None], 0.5)[:, 0]
        labels, anchors = [present[i] for i in np.flatnonzero(inside)], anchors[inside]
        others = [*filter(None, [ax.get_legend()]), *ax.child_axes]
        taken = [other.get_tightbbox(renderer).extents / unit for other in others]
        scene = _Scene(frame, anchors, _curve_samples(ax, frame, unit), taken)
        for index in scene.order():
            label = labels[index]
            label.update_positions(renderer)
            half = Text.get_window_extent(label, renderer).size / unit / 2 + _PADDING
            offset, far = scene.place(index, half)
            label.xyann = tuple(offset)
            assert label.arrow_patch is not None
            label.arrow_patch.set_visible(far)


class _Scene:
    """What a label must avoid. Boxes are rows of (left, bottom, right, top)."""

    def __init__(
        self, frame: FloatArray, anchors: FloatArray, curves: FloatArray, taken: list[FloatArray]
    ) -> None:
        self._frame, self._anchors, self._curves = frame, anchors, curves
        self._boxes = np.reshape(taken, (-1, 4))
        self._leaders = np.zeros((0, 2, 2))

    def order(self) -> list[int]:
        """The most crowded first, while there is still room near them."""
        gaps = np.linalg.norm(self._anchors[:, None] - self._anchors, axis=2)
        return np.argsort(-np.exp(-gaps / 20).sum(axis=1), kind="stable").tolist()

    def place(self, index: int, half: FloatArray) -> tuple[FloatArray, bool]:
        """The best offset for a label of half size `half`, and whether it needs a leader."""
        anchor = self._anchors[index]
        to_edge = (half / np.maximum(np.abs(_DIRECTIONS), 1e-9)).min(axis=1)
        centres = anchor + (_REACH + to_edge)[:, None] * _DIRECTIONS
        boxes = np.hstack([centres - half, centres + half])
        tips = anchor + _REACH[:, None] * _DIRECTIONS
        best = int((_REACH + self._faults(index, boxes, tips)).argmin())
        self._boxes = np.vstack([self._boxes, boxes[best]])
        self._leaders = np.vstack([self._leaders, [[anchor, tips[best]]]])
        return centres[best] - anchor, bool(_REACH[best] > _NEAR)

    def _faults(self, index: int, boxes: FloatArray, tips: FloatArray) -> FloatArray:
        anchor, others = self._anchors[index], np.delete(self._anchors, index, axis=0)
        low, high = boxes[:, None, :2], boxes[:, None, 2:]
        overlaps = (
            ((low < self._boxes[:, 2:]) & (high > self._boxes[:, :2])).all(axis=2).sum(axis=1)
        )
        outside = ((low < self._frame[:2]) | (high > self._frame[2:])).any(axis=(1, 2))
        near = self._curves[np.abs(self._curves - anchor).max(axis=1) < 1.5 * _REACH.max()]
        path = (anchor + _ALONG_LEADER * (tips - anchor)).reshape(-1, 2)
        through = _within(path, self._boxes).any(axis=1).reshape(-1, len(tips)).any(axis=0)
        starts, ends = self._leaders[:, 0], self._leaders[:, 1]
        covered = _within((starts + _ALONG_LEADER * (ends - starts)).reshape(-1, 2), boxes)
        crossed = (_side(anchor, tips[:, None], starts) != _side(anchor, tips[:, None], ends)) & (
            _side(starts, ends, anchor) != _side(starts, ends, tips[:, None])
        )
        return (
            _OVERLAP * (overlaps + 2 * outside)
            + _ON_CURVE * (_within(near, boxes).any(axis=0) + 3 * _within(others, boxes, 2).any(0))
            + _CROSSING * (crossed.sum(axis=1) + 2 * through + 2 * covered.any(axis=0))
            + _AMBIGUOUS * ((_REACH < _NEAR) & _within(others, boxes, 2 * _NEAR).any(axis=0))
        )


def _within(points: FloatArray, boxes: FloatArray, margin: float = 0.0) -> Any:
    """Shape (points, boxes): whether each point is in each box."""
    x, y = points[:, :1], points[:, 1:]
    left, bottom, right, top = boxes.T
    return (x > left - margin) & (x < right + margin) & (y > bottom - margin) & (y < top + margin)


def _side(start: FloatArray, end: FloatArray, point: FloatArray) -> Any:
    """Whether `point` is left of the line from `start` to `end`."""
    along, across = end - start, point - start
    return along[..., 0] * across[..., 1] > along[..., 1] * across[..., 0]


def _curve_samples(ax: Axes, frame: FloatArray, unit: float) -> FloatArray:
    """Points along every line on `ax`, closer together than a label is high."""
    samples = [np.zeros((0, 2))]
    for line in ax.lines:
        path = line.get_transform().transform(np.asarray(line.get_xydata())) / unit
        path = np.clip(path[np.isfinite(path).all(axis=1)], frame[:2] - 500, frame[2:] + 500)
        if len(path) > 1 and line.get_linestyle() != "None":
            arc = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
            even = np.linspace(0, arc[-1], min(int(arc[-1] / 3) + 2, _MOST_CURVE_SAMPLES))
            path = np.column_stack([np.interp(even, arc, column) for column in path.T])
        samples.append(path)
    return np.vstack(samples)
