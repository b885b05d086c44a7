"""A mesh of its own kind: squares that are drawn as text."""

import numpy as np

import sbpfdec as sf


class FloorPlan(sf.Mesh):
    """A 2D mesh drawn as rows of text, top row first: "o" is a room, and "." is solid.

    A room is a square of edge `size`, cut into `elements` × `elements`. The outer sides have
    their usual names, and the faces of the solid parts are the side "walls".
    """

    dimension = 2
    periodic = (False, False)

    def __init__(self, rows: list[str], size: float = 1.0, elements: int = 1):
        if len(set(map(len, rows))) != 1 or set("".join(rows)) - {"."} != {"o"}:
            raise ValueError(f'rows must have one length, and hold "o" and "." only, got {rows}')
        if not (size > 0 and elements >= 1):
            raise ValueError(f"size and elements must be positive, got {size} and {elements}")
        self.rows, self.size, self.elements = list(rows), size, elements
        is_room = np.array([list(row) for row in rows[::-1]]).T == "o"  # [x, y]
        is_room = is_room.repeat(elements, axis=0).repeat(elements, axis=1)
        cells, width = np.argwhere(is_room), size / elements

        self.n_elements = len(cells)
        self.lower, self.upper = (0.0, 0.0), tuple(width * n for n in is_room.shape)
        self.element_lower, self.element_upper = width * cells, width * (cells + 1)
        self.element_widths = np.full(cells.shape, width)

        # Each cell's element and side, in a grid with a border. −1 stands for none.
        element = np.full(np.add(is_room.shape, 2), -1)
        element[1:-1, 1:-1][is_room] = np.arange(len(cells))
        side = np.where(element < 0, 4, -1)
        side[0], side[-1], side[:, 0], side[:, -1] = 0, 1, 2, 3
        steps = np.array([[[-1, 0], [1, 0]], [[0, -1], [0, 1]]])  # [axis, end, direction]
        across = tuple(np.moveaxis(cells[:, None, None] + 1 + steps, -1, 0))
        self.neighbours = element[across]
        used = np.unique(side[across][self.neighbours < 0])
        self.sides = tuple(("x_neg", "x_pos", "y_neg", "y_pos", "walls")[i] for i in used)
        self.face_sides = np.where(self.neighbours < 0, np.searchsorted(used, side[across]), -1)

    def locate(self, points, name="points", *, strict=True):
        x = self.point_array(name, points)
        # Every point is tried in every element, which will do for small meshes.
        places = (x[:, None] - self.element_lower) / self.element_widths
        places = np.where(abs(places - places.round()) < 1e-12, places.round(), places)
        is_inside = ((places >= 0) & (places <= 1)).all(axis=2)
        if strict and not is_inside.any(axis=1).all():
            lost = x[~is_inside.any(axis=1)][0]
            raise ValueError(f"{name} must lie in a room, but {lost.tolist()} does not")
        return *np.nonzero(is_inside), places[is_inside]

    def description(self):
        plan = {"rows": self.rows, "size": self.size, "elements": self.elements}
        return plan | {"periodic": list(self.periodic)}
