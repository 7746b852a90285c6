"""Profiles in memory, handed out as clean arrays in working units."""

import copy
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xfpca._errors import warn
from xfpca._profiles import cleaning, dates

# Gravity at 45 degrees is within 0.3 % of gravity anywhere at sea.
_DEFAULT_LATITUDE = 45.0
_DRY_ADVICE = "Models write them on land and under the sea floor. Mask them with ds.where."
_VERTICAL = ("depth", "pressure")
_FILL_ADVICE = "Declare fill values with a _FillValue attribute, or mask them with ds.where."


@dataclass(frozen=True)
class Places:
    """Where, when and by what each profile was taken: NaN or "" if unknown."""

    longitude: np.ndarray
    latitude: np.ndarray
    time: np.ndarray
    platform: np.ndarray
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """How to read one of the caller's arrays."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    form: str = "number"  # or "depth", "pressure", "date"
    attrs: Mapping[str, Any] = field(default_factory=dict)  # units and calendar of a date
    limits: tuple[float, float] = (-np.inf, np.inf)  # of what is possible, in the caller's units
    advice: str = ""  # for values beyond the limits
    water: str | None = None  # "temperature" or "salinity", if it is the sea's
    units: str | None = None  # of a covariate's working numbers


@dataclass(frozen=True)
class Decoding:
    """All that a Block needs besides its rows. It is small, and the same for every chunk."""

    variables: tuple[tuple[Source, Source] | None, ...]  # (levels, values), or None if absent
    places: Mapping[str, Source]  # by role
    covariates: Mapping[str, Source]
    shared: Mapping[str, np.ndarray]  # (1, L) arrays that hold for every profile


def depth_from_pressure(pressure: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Metres down from sea pressure in dbar, by TEOS-10. The latitude may be missing."""
    import gsw

    return np.abs(gsw.z_from_p(pressure, np.nan_to_num(latitude, nan=_DEFAULT_LATITUDE)))


def _mean(values: np.ndarray) -> np.ndarray:
    """One value a profile, from a value at each level."""
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)


def _mean_longitude(longitude: np.ndarray) -> np.ndarray:
    west = np.fmin.reduce(longitude, axis=1, initial=np.nan)
    return west + _mean((longitude - west[:, None] + 180) % 360 - 180)


def _label(item: object) -> str:
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    elif isinstance(item, float) and item.is_integer():
        item = int(item)
    text = str(item).strip(" \0")
    return "" if text in ("nan", "None", "<NA>") else text


class Block:
    """Consecutive profiles, cleaned a few rows at a time so that no second copy is held."""

    def __init__(
        self, decoding: Decoding, arrays: Mapping[str, np.ndarray], start: int, size: int
    ) -> None:
        self.start = start
        self.size = size
        self._decoding = decoding
        self._arrays = {**decoding.shared, **arrays}
        self._lock = threading.RLock()
        self._places: Places | None = None
        self._shared: dict[str, cleaning.Ordering] = {}
        self._faults: dict[tuple[str, str], np.ndarray] = {}
        self._reported: set[tuple[str, str]] = set()
        self._limits: np.ndarray | None = None

    def cut(self, limits: np.ndarray | float) -> "Block":
        """Without the measurements beyond each profile's limit, and with none where that is NaN."""
        block = copy.copy(self)
        block._limits = np.broadcast_to(limits, self.size)
        return block

    def places(self) -> Places:
        """The position, time, platform and covariates of every profile."""
        with self._lock:
            if self._places is None:
                sources = self._decoding.covariates
                self._places = Places(
                    *self._position(),
                    self._per_profile(_mean(self._numbers(self._decoding.places.get("time")))),
                    self._platform(),
                    {
                        name: self._per_profile(_mean(self._numbers(source)))
                        for name, source in sources.items()
                    },
                )
            return self._places

    def measurements(
        self, rows: slice | np.ndarray = slice(None)
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each variable, increasing levels, (L,) or (n, L), and the (n, L) values at them."""
        size = len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows)
        grids: dict[str, tuple[cleaning.Ordering, np.ndarray]] = {}
        pairs = []
        for sources in self._decoding.variables:
            if sources is None:
                pairs.append((np.empty(0), np.empty((size, 0))))
                continue
            axis, source = sources
            if axis.name not in grids:
                grids[axis.name] = self._grid(axis, rows)
            ordering, levels = grids[axis.name]
            pairs.append((levels, ordering.apply(self.values(source, rows))))
        pairs = self._without_dry_cells(pairs, rows)
        if self._limits is None:
            return pairs
        return [(z, np.where(z <= self._limits[rows, None], y, np.nan)) for z, y in pairs]

    def report(self) -> None:
        """Warn, once, of each kind of thing that had to be dropped."""
        with self._lock:
            news = {key: rows for key, rows in self._faults.items() if key not in self._reported}
            self._reported.update(news)
        for (fault, advice), rows in news.items():
            warn(
                f"{fault} in {rows.sum()} of {self.size} profiles (the first is number "
                f"{self.start + rows.argmax()}); these values are treated as missing. {advice}"
            )

    def values(self, source: Source, rows: slice | np.ndarray) -> np.ndarray:
        """One variable in working units, in the caller's order of levels."""
        values, fills, beyond = cleaning.clean_values(
            self._arrays[source.name][rows], source.limits, source.water is not None
        )
        self._note(f"'{source.name}' has infinities or fill values", _FILL_ADVICE, rows, fills)
        self._note(f"'{source.name}' is impossible for sea water", source.advice, rows, beyond)
        if (source.scale, source.offset) != (1, 0):
            values = values * source.scale + source.offset
        return values

    def levels(self, source: Source, rows: slice | np.ndarray) -> np.ndarray:
        """Working levels in the caller's order: (n, L), or (1, L) if all rows share them."""
        raw = self._arrays[source.name]
        if source.name not in self._decoding.shared:
            raw = raw[rows]
        if source.form == "date":
            return dates.to_days(raw, source.attrs)
        levels, lost = cleaning.clean_levels(
            raw, source.scale, source.offset, vertical=source.form != "number"
        )
        self._note(
            f"'{source.name}' has fill values or impossible levels", _FILL_ADVICE, rows, lost
        )
        if source.form != "pressure":
            return levels
        return depth_from_pressure(levels, self.places().latitude[rows][:, None])

    def _without_dry_cells(
        self, pairs: list[tuple[np.ndarray, np.ndarray]], rows: slice | np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Judge together the temperature and the salinity that share their levels."""
        columns: dict[str, dict[str, tuple[int, Source]]] = {}
        for index, sources in enumerate(self._decoding.variables):
            if sources is not None and sources[1].water and sources[0].form in _VERTICAL:
                columns.setdefault(sources[0].name, {})[sources[1].water] = index, sources[1]
        for axis, column in columns.items():
            stored = {
                role: pairs[index][1] - source.offset if source.offset else pairs[index][1]
                for role, (index, source) in column.items()
            }
            levels = np.atleast_2d(pairs[next(iter(column.values()))[0]][0])
            gridded = axis in self._decoding.shared
            dry = cleaning.find_dry(
                levels, stored.get("temperature"), stored.get("salinity"), gridded
            )
            if dry is None:
                continue
            names = " and ".join(repr(source.name) for _, source in column.values())
            self._note(f"Zeros that are no water fill {names}", _DRY_ADVICE, rows, dry.any(axis=1))
            for index, _ in column.values():
                pairs[index] = pairs[index][0], np.where(dry, np.nan, pairs[index][1])
        return pairs

    def _grid(
        self, source: Source, rows: slice | np.ndarray
    ) -> tuple[cleaning.Ordering, np.ndarray]:
        if source.name not in self._decoding.shared or source.form == "pressure":
            ordering = cleaning.order_levels(self.levels(source, rows))
            return ordering, ordering.levels
        with self._lock:
            if source.name not in self._shared:
                self._shared[source.name] = cleaning.order_levels(self.levels(source, slice(None)))
        ordering = self._shared[source.name]
        return ordering, ordering.levels[0]

    def _note(
        self, fault: str, advice: str, rows: slice | np.ndarray, affected: cleaning.Rows
    ) -> None:
        if affected is not None and affected.any():
            with self._lock:
                marks = self._faults.setdefault((fault, advice), np.zeros(self.size, dtype=bool))
                marks[rows] |= affected

    def _per_profile(self, values: np.ndarray) -> np.ndarray:
        return values if len(values) == self.size else np.repeat(values, self.size)

    def _numbers(self, source: Source | None) -> np.ndarray:
        """(n or 1, L or 1) float64 numbers that describe profiles."""
        if source is None:
            return np.full((1, 1), np.nan)
        raw = self._arrays[source.name]
        if source.form == "date":
            return dates.to_days(raw, source.attrs)
        numbers = raw.astype(float) * source.scale + source.offset
        fills = np.abs(numbers) >= source.limits[1]
        fault = f"'{source.name}' has infinities or fill values"
        self._note(fault, _FILL_ADVICE, slice(None), fills.any(axis=1))
        return np.where(fills, np.nan, numbers)

    def _position(self) -> tuple[np.ndarray, np.ndarray]:
        sources = self._decoding.places
        longitude = self._per_profile(_mean_longitude(self._numbers(sources.get("longitude"))))
        latitude = self._per_profile(_mean(self._numbers(sources.get("latitude"))))
        beyond = np.abs(latitude) > 90
        if beyond.any():
            advice = "Latitudes lie between -90 and 90 degrees."
            if (np.abs(longitude[beyond]) <= 90).all():
                swapped = {"longitude": sources["latitude"], "latitude": sources["longitude"]}
                names = {role: source.name for role, source in swapped.items()}
                advice += f" Longitude and latitude look swapped: if so, pass names={names}."
            fault = f"The position has '{sources['latitude'].name}' beyond 90 degrees"
            self._note(fault, advice, slice(None), beyond)
        return np.where(beyond, np.nan, longitude), np.where(beyond, np.nan, latitude)

    def _platform(self) -> np.ndarray:
        if "platform" not in self._decoding.places:
            return np.full(self.size, "")
        raw = self._arrays[self._decoding.places["platform"].name][:, 0].tolist()
        labels = {item: _label(item) for item in set(raw)}
        return self._per_profile(np.array([labels[item] for item in raw], dtype=str))
