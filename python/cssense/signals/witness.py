"""Shows what else was on while a piece was, from the whole of a window: its claimed cells too."""

import numpy as np

from cssense.arrays import Array
from cssense.signals.piece import Piece
from cssense.signals.spectrogram import Box, Receivers, Spectrogram

FAINT = 2.0
"""Times the noise. Nobody could receive a weaker signal."""
CLICK_SLOTS = 2
ON, ALWAYS = 0.1, 0.9
"""The share of its usual level above which a cause is present, and the share of the slots that counts as all."""

_UNEXPLAINED = 0.05  # of a piece's energy may come while its cause is absent
_KEPT = 0.3  # of its level must remain at the other times when its cause is present


class Witness:
    def __init__(self, picture: Spectrogram, layout: Receivers) -> None:
        self.picture, self.layout = picture, layout
        self.measured = (picture.dof > 0).any(2)
        """[node, slot]"""

    def sees_edge(self, piece: Piece) -> bool:
        return piece.core.length <= ALWAYS * np.count_nonzero(self.measured[piece.hearers[0]])

    def course(self, node: int, columns: slice) -> Array:
        """[slot], a node's summed excess in some channels."""
        picture = self.picture
        return (picture.excess[node, :, columns] * (picture.dof[node, :, columns] > 0)).sum(1, float)

    def local(self, piece: Piece) -> Box:
        box = piece.core.later(-self.picture.slot)
        return box._replace(first=max(box.first, 0))

    def comes_with(self, piece: Piece, node: int, cause: Array) -> bool:
        """Whether the piece is there when cause[slot] is, and only then."""
        box, own = self.local(piece), self.course(node, piece.core.columns)
        inside = np.maximum(own[box.rows], 0)
        if not inside.any() or (usual := np.average(cause[box.rows], weights=inside)) <= 0:
            return False
        noise = np.sqrt(box.width / max(self.picture.dof[node, box.rows, box.columns].max(), 1e-9))
        unexplained = own[box.rows][cause[box.rows] <= ON * usual]
        if unexplained.sum() > _UNEXPLAINED * inside.sum() + 3 * noise * np.sqrt(len(unexplained)):
            return False
        elsewhere = np.zeros(len(own), bool)
        elsewhere[box.grown(box.length + 2, 0).rows] = True
        elsewhere[box.grown(2, 0).rows] = False
        if not len(others := own[elsewhere & (cause > usual / 2)]):
            return True
        return bool(others.mean() + 2 * noise / np.sqrt(len(others)) >= _KEPT * own[box.rows].mean())


def widened(course: Array) -> Array:
    """The highest of each slot and its neighbours."""
    padded = np.pad(course, 1, "edge")
    return np.maximum(np.maximum(padded[:-2], padded[2:]), course)
