"""What the headings of a table's columns say: a name, units, and which flags go with what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from xfpca._errors import XfpcaError
from xfpca._readers.inventory import flag_owner, role_of

_GROUP = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")  # in brackets or parentheses
_CODE = re.compile(r"(?:SDN:P01::)?([A-Z]{4}[A-Z\d]{4})(?:_[A-Z]{4})?")  # of SeaDataNet's P01
_SCALE = re.compile(r"(?i)ip?ts.?(68|90)|pss.?78")
_ODV_TYPE = re.compile(r":(METAVAR|PRIMARYVAR|DOUBLE|FLOAT|INTEGER|SHORT|BYTE|\w*TEXT)\b.*")
_BARE_FLAG = re.compile(
    r"(qv|qf|qc|flag)(?:\.\d+)?(?::([^:]*?)(?:\.\d+)?(?::(.*))?)?", re.IGNORECASE
)
# Names that only tables use: Sea-Bird, ODV, SMRU and everyday speech.
_SYNONYMS = {
    "temperature": r"t(v2|[034]|49)?(90|68)c|temp_vals|w_?temp|(sea|ctd)_?temp(erature)?"
    r"|temp(erature)?_(water|ip?ts_?(90|68)|of_the_water_(body|column))"
    r"|(its_90_water|water_body)_temperature",
    "temperature_2": r"t1(90|68)c",
    "salinity": r"sal00|sal_vals|(ctd|water_body)_?sal(inity)?|salinity_practical",
    "salinity_2": r"sal11",
    "salinity_corrected": r"sal_corrected_vals",
    "potential_temperature": r"potemp\d+c|tpot",
    "pressure": r"pr(d?m|de)|ctdpres|dbar|(ctd|water)_?press?(ure)?",
    "depth": r"depsm|depth_water|(sample|ctd)_?depth",
    "longitude": r"lng|decimal_?longitude",
    "latitude": r"decimal_?latitude",
}
_SUFFIXES = {
    "depth": r"[cmk]?m|met(er|re)s?|ft|feet|db|dbar",
    "pressure": r"db|d?bar|decibars?|[hk]?pa|mbar",
    "temperature": r"(deg(rees?)?_?)?([ckf]|celsius|kelvin|fahrenheit)",
    "salinity": r"psu|pss_?(78)?|ppt|g_?kg",
    "longitude": r"(deg(rees)?_?)?(e|w|east|west)?|dd",
    "latitude": r"(deg(rees)?_?)?(n|s|north|south)?|dd",
    "time": r"utc|gmt|iso_?8601",
}


@dataclass
class Heading:
    text: str
    name: str
    attrs: dict[str, str] = field(default_factory=dict)
    repeated: bool = False  # whether an earlier column had the same name


def slug(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def parse_heading(text: str) -> Heading:
    """Split "Temperature [°C]", "depth (m)" or "temp_degC" into a name and units."""
    label, given, remarks = _take_groups(_ODV_TYPE.sub("", text).strip())
    name = re.sub(r"^(qc|flag)_(.+)", r"\2_\1", slug(label))
    if (owner := flag_owner(name)) and name.startswith(owner):
        # WOCE has one scale for a CTD's values and another for bottles.
        scale = {"conventions": "WOCECTD"} if re.fullmatch(r"ctd\w+_flag_w", name) else {}
        return Heading(text, parse_heading(owner).name + name.removeprefix(owner), scale)
    attrs = {"reference_scale": "IPTS-68"} if re.fullmatch(r"t\w*(68c|ts_?68)", name) else {}
    if remarks:
        attrs["long_name"] = text
        codes = (match[1].lower() for match in map(_CODE.fullmatch, remarks) if match)
        name = next((code for code in codes if role_of(code) and not role_of(name)), name)
    if role_of(name) in (None, "depth") and not given:
        name, given = _split_suffix(name)
    name = next((usual for usual, others in _SYNONYMS.items() if re.fullmatch(others, name)), name)
    return Heading(text, name, attrs | ({"units": given} if given else {}))


def _take_groups(text: str) -> tuple[str, str, list[str]]:
    """Part a heading into its label, its units, and the codes and scales that it cites.

    Other words in parentheses belong to the label: "Depth (bottom) [m]" is a bottom depth.
    """
    groups = [(match[1] is not None, match[1] or match[2] or "") for match in _GROUP.finditer(text)]
    remarks = [
        words for _, words in groups if _CODE.fullmatch(words) and re.search(r"[\d_]", words)
    ]
    # Units come last, unless only others are in square brackets or a scale follows them.
    groups.sort(key=lambda group: (not _SCALE.fullmatch(group[1]), group[0]))
    *others, given = [words for _, words in groups if words not in remarks] or [""]
    remarks += filter(_SCALE.fullmatch, others)
    label = [*(words for words in others if words not in remarks), _GROUP.sub(" ", text)]
    return " ".join(label), given, remarks


def _split_suffix(name: str) -> tuple[str, str]:
    for cut in [match.start() for match in re.finditer("_", name)][-2:]:
        start, suffix = name[:cut], name[cut + 1 :]
        role = str(role_of(start))
        if role in _SUFFIXES and re.fullmatch(_SUFFIXES[role], suffix):
            return start, {"gkg": "g/kg", "g_kg": "g/kg", "f": "degF"}.get(suffix, suffix)
    return name, ""


def parse_headings(texts: Sequence[str], meanings: Mapping[str, str]) -> list[Heading]:
    """Name every column once. A flag column without a name describes the column before it.

    `meanings` gives a plainer heading for those that only their format understands.
    """
    headings: list[Heading] = []
    bare = [_BARE_FLAG.fullmatch(text.strip()) for text in texts]
    for text, flag in zip(texts, bare, strict=True):
        heading = parse_heading(meanings.get(text, text))
        heading.text = text
        if flag:
            kind, scale, target = flag[1].lower(), flag[2], flag[3] or ""
            alone = kind in ("qc", "flag") and sum(map(bool, bare)) == 1
            if not (alone or target) and (not headings or bare[len(headings) - 1]):
                raise XfpcaError(
                    f"A flag column without a name must follow the column that it describes, but "
                    f"column {len(headings) + 1}, {text!r}, does not. Restore the order of the "
                    'columns, or name it like "temperature_qc".'
                )
            named = [h.name for h in headings if target and slug(h.text).startswith(slug(target))]
            owner = parse_heading(target).name if target else "" if alone else headings[-1].name
            owner = "sample" if alone else owner if owner in named or not named else named[-1]
            suffix = "qc" if kind == "qc" else "flag"
            stated = {"conventions": scale or "ODV"} if kind in ("qv", "qf") else {}
            heading = Heading(text, f"{owner}_{suffix}", stated)
        taken = {other.name for other in headings}
        base = heading.name or "unnamed"
        heading.repeated = base in taken
        heading.name = next(
            n for n in (base, *(f"{base}_{i}" for i in range(2, len(texts) + 2))) if n not in taken
        )
        headings.append(heading)
    whole_row = " ".join(h.name for h in headings if flag_owner(h.name) == "sample")
    for heading in headings:
        if whole_row and role_of(heading.name) in ("depth", "pressure"):
            heading.attrs["ancillary_variables"] = whole_row
    return headings
