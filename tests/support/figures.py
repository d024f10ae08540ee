"""Reads a figure back as a person would: marks in the units of the labels on its axes."""

import re
from xml.etree import ElementTree

import numpy as np


def parse(markup):
    """Fails unless the fragment is well formed."""
    return ElementTree.fromstring(f"<figure>{markup}</figure>")


def text_of(markup):
    return " ".join(parse(markup).itertext())


def with_class(element, name):
    return [each for each in element.iter() if name in each.get("class", "").split()]


def plots(markup):
    return [Drawn(each) for each in with_class(parse(markup), "plot")]


class Drawn:
    def __init__(self, element):
        self.element = element
        self._size = float(with_class(element, "marks")[0].get("viewBox").split()[-1])

    def ticks(self, axis):
        """{label: position as a fraction, from the left or the top}."""
        return {t.text: float(t.get(axis)[:-1]) / 100 for t in with_class(self.element, f"{axis}-tick")}

    def fractions(self, name):
        """For each shape of the class, its (x, y) points from the top left. A box gives two corners."""
        outlines = "".join(path.get("d") for path in with_class(self.element, name))
        shapes = [
            [float(n) for n in re.findall(r"\d+", each.replace("h0", ""))] for each in outlines.split("M")
        ]
        return [np.reshape(shape[: len(shape) // 2 * 2], (-1, 2)) / self._size for shape in shapes[1:]]

    def values(self, axis, fractions):
        ticks = self.ticks(axis)
        line = np.polyfit(list(ticks.values()), [float(label.replace(",", "")) for label in ticks], 1)
        return np.polyval(line, fractions)

    def shapes(self, name):
        """As `fractions`, in the axes' units."""
        return [
            np.column_stack((self.values("x", shape[:, 0]), self.values("y", shape[:, 1])))
            for shape in self.fractions(name)
        ]

    def shades(self, rows, columns):
        """A heat map's shade at the centre of each cell, top row first; -1 where it is blank."""
        found = np.full((rows, columns), -1)
        for shade in range(11):
            for corners in self.fractions(f"shade-{shade}"):
                (left, top), (right, bottom) = np.rint(np.sort(corners, axis=0) * (columns, rows)).astype(int)
                found[top:bottom, left:right] = shade
        return found
