"""The table of figures made flat, for the interfaces that hold one value under each name."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args, get_type_hints

from monitor.records.figures import FIGURES, Figure, Figures, Kind, LifeRange


@dataclass(frozen=True)
class Column:
    key: str
    label: str
    figure: Figure
    boolean: bool = False
    percentile: str | None = None
    """Which of a `LifeRange`'s values it is."""

    @property
    def numeric(self) -> bool:
        """A boolean counts as a number."""
        return self.figure.number is not None or self.percentile is not None

    def value(self, point: Figures) -> Any:
        return self._part(getattr(point, self.figure.key))

    def bare(self, point: Figures) -> float | None:
        """See `Figures.bare`."""
        return self._part(point.bare(self.figure))

    def _part(self, value: Any) -> Any:
        return getattr(value, self.percentile) if self.percentile and value is not None else value


def _columns() -> Iterator[Column]:
    annotations = get_type_hints(Figures)
    for key, figure in FIGURES.items():
        types = get_args(annotations[key]) or (annotations[key],)
        if LifeRange in types:
            for name in LifeRange._fields:
                label = f"{figure.label}: {name}"
                yield Column(f"{key.removesuffix('_h')}_{name}_h", label, figure, percentile=name)
        else:
            yield Column(key, figure.label, figure, boolean=bool in types)


COLUMNS = {column.key: column for column in _columns()}
NUMERIC = [column for column in COLUMNS.values() if column.numeric]
NUMERIC_OF = {kind: [column for column in NUMERIC if kind in column.figure.kinds] for kind in Kind}
