"""Small made-up files in the layouts of real formats. Their values are invented."""

import gsw
import numpy as np
import xarray as xr

NAN = np.nan
LEVELS = np.array([[10.0, 50, 200], [10, 60, 300], [12, 70, NAN]])
TEMPERATURE = np.array([[4.0, 3, 2], [5, 3.5, 2.5], [6, 4.5, NAN]])
SALINITY = np.array([[33.75, 34, 34.5], [33.5, 34.25, 34.625], [33.875, 34.125, NAN]])
LATITUDE = np.array([-49.5, -50.75, -52.0])
LONGITUDE = np.array([70.25, -71.125, 72.0])
TIME = np.array(["2020-03-04T12", "2020-03-14T06", "2020-03-24"], "datetime64[ns]")
DAYS = (TIME - np.datetime64("1950-01-01")) / np.timedelta64(1, "D")
SINCE_1950 = {"units": "days since 1950-01-01 00:00:00 UTC"}
KNOWN = np.isfinite(LEVELS)
FROM_PRESSURE = -gsw.z_from_p(LEVELS, LATITUDE[:, None])


def check(ds, depth=LEVELS, temperature=TEMPERATURE, salinity=SALINITY):
    """Assert that a Dataset holds the three made-up profiles, in standard form."""
    assert ds.temperature.dims == ds.depth.dims == ("profile", "level")
    np.testing.assert_allclose(ds.temperature, temperature, rtol=1e-6)
    np.testing.assert_allclose(ds.salinity, salinity, rtol=1e-6)
    measured = np.isfinite(temperature) | np.isfinite(salinity)
    np.testing.assert_allclose(ds.depth, np.where(measured, depth, NAN), rtol=1e-6)
    np.testing.assert_array_equal(ds.latitude, LATITUDE)
    np.testing.assert_array_equal(ds.longitude, LONGITUDE)
    np.testing.assert_array_equal(ds.time, TIME)
    assert (ds.temperature.units, ds.salinity.units, ds.depth.units) == ("degC", "1", "m")


def without(values, *places):
    values = values.copy()
    for place in places:
        values[place] = NAN
    return values


def argo(modes="DDD"):
    """Adjusted values are the made-up ones; raw temperature and salinity are 1 higher."""
    dims = ("N_PROF", "N_LEVELS")
    ds = xr.Dataset(
        {
            "PLATFORM_NUMBER": ("N_PROF", np.array([b"6900001 "] * 3)),
            "DATA_MODE": ("N_PROF", np.array(list(modes), "S1")),
            "JULD": ("N_PROF", DAYS.copy(), SINCE_1950),
            "JULD_LOCATION": ("N_PROF", DAYS + 0.25, SINCE_1950),
            "JULD_QC": ("N_PROF", np.full(3, b"1")),
            "LATITUDE": ("N_PROF", LATITUDE.copy()),
            "LONGITUDE": ("N_PROF", LONGITUDE.copy()),
            "POSITION_QC": ("N_PROF", np.full(3, b"1")),
        }
    )
    for name, values, units, bias in (
        ("PRES", LEVELS, "decibar", 0),
        ("TEMP", TEMPERATURE, "degree_Celsius", 1),
        ("PSAL", SALINITY, "psu", 1),
    ):
        for suffix, data in (("", values + bias), ("_ADJUSTED", values)):
            ds[name + suffix] = (dims, data.astype("float32"), {"units": units})
            ds[name + suffix].encoding["_FillValue"] = 99999.0
            ds[f"{name}{suffix}_QC"] = (dims, np.where(KNOWN, b"1", b" "))
        ds[f"{name}_ADJUSTED_ERROR"] = (dims, np.full((3, 3), 0.01))
    return ds


def copernicus(own_dimensions):
    """Copernicus In Situ: TIME by DEPTH, packed integers, and flags that state their meanings."""
    meanings = {
        "flag_values": np.arange(10, dtype="int8"),
        "flag_meanings": "no_qc_performed good_data probably_good_data "
        "bad_data_that_are_potentially_correctable bad_data value_changed value_below_detection "
        "nominal_value interpolated_value missing_value",
    }
    lat, lon, position = ("LATITUDE", "LONGITUDE", "POSITION") if own_dimensions else ["TIME"] * 3
    ds = xr.Dataset(
        {
            "TIME_QC": ("TIME", np.ones(3, "int8"), meanings),
            "POSITION_QC": (position, np.ones(3, "int8"), meanings),
        },
        {
            "TIME": ("TIME", DAYS, {"standard_name": "time", **SINCE_1950}),
            "LATITUDE": (lat, LATITUDE, {"standard_name": "latitude"}),
            "LONGITUDE": (lon, LONGITUDE, {"standard_name": "longitude"}),
        },
        {"platform_code": "FNCM"},
    )
    for name, values, standard, units in (
        ("DEPH", LEVELS, "depth", "m"),
        ("TEMP", TEMPERATURE, "sea_water_temperature", "degrees_C"),
        ("PSAL", SALINITY, "sea_water_practical_salinity", "0.001"),
    ):
        attrs = {"standard_name": standard, "units": units, "ancillary_variables": f"{name}_QC"}
        ds[name] = (("TIME", "DEPTH"), values.copy(), attrs)
        ds[name].encoding = {"dtype": "int32", "scale_factor": 0.001, "_FillValue": -2147483647}
        ds[f"{name}_QC"] = (("TIME", "DEPTH"), np.where(KNOWN, 1, -127).astype("int8"), meanings)
        ds[f"{name}_QC"].encoding["_FillValue"] = -127
    if not own_dimensions:
        ds = ds.set_coords("DEPH").assign_coords(
            TRAJECTORY=((), "FNCM", {"cf_role": "trajectory_id"})
        )
    return ds


def ragged(indexed=False):
    """A CF ragged array. The indexed form interleaves the profiles' measurements."""
    owner, level = np.nonzero(KNOWN)
    order = np.argsort(level, kind="stable") if indexed else slice(None)
    link = (
        ("obs", owner[order], {"instance_dimension": "profile"})
        if indexed
        else ("profile", KNOWN.sum(axis=1), {"sample_dimension": "obs"})
    )
    return xr.Dataset(
        {
            "link": link,
            "z": ("obs", -LEVELS[KNOWN][order], {"units": "m", "positive": "up", "axis": "Z"}),
            "temp": ("obs", TEMPERATURE[KNOWN][order] + 273.15, {"units": "K"}),
            "sal": ("obs", SALINITY[KNOWN][order], {"units": "PSS-78"}),
            "lat": ("profile", LATITUDE),
            "lon": ("profile", LONGITUDE),
            "time": ("profile", TIME),
        }
    )


def wod():
    """The World Ocean Database's ragged arrays. The middle cast has no salinity."""
    ds = xr.Dataset(
        {"lat": ("casts", LATITUDE), "lon": ("casts", LONGITUDE), "time": ("casts", TIME)}
    )
    ds["Bottom_Depth"] = ("casts", [4000.0, 3000, 2000], {"units": "meters"})
    for name, values, attrs in (
        ("z", LEVELS, {"standard_name": "altitude", "units": "m", "positive": "down"}),
        ("Temperature", TEMPERATURE, {"units": "degree_C"}),
        ("Salinity", without(SALINITY, 1), {}),
    ):
        known, dim = np.isfinite(values), f"{name}_obs"
        counts = np.where(known.any(axis=1), known.sum(axis=1), NAN)
        ds[name] = (dim, values[known], attrs)
        ds[f"{name}_row_size"] = ("casts", counts, {"sample_dimension": dim})
        ds[f"{name}_row_size"].encoding = {"dtype": "int32", "_FillValue": 0}
        ds[f"{name}_WODflag"] = (dim, np.zeros(known.sum(), "int8"))
        ds[f"{name}_sigfigs"] = (dim, np.arange(known.sum(), dtype="int8"))
    ds["Temperature_WODprofileflag"] = ("casts", np.zeros(3, "int8"))
    return ds


def rows():
    """The rows of a long table, as text, with the header first."""
    table = [
        ["platform", "station", "time", "longitude", "latitude", "depth", "temperature", "salinity"]
    ]
    for index, level in zip(*np.nonzero(KNOWN), strict=True):
        numbers = (
            LONGITUDE[index],
            LATITUDE[index],
            *(a[index, level] for a in (LEVELS, TEMPERATURE, SALINITY)),
        )
        table.append(["Île A", str(index + 1), str(TIME[index])[:19], *(f"{x:g}" for x in numbers)])
    return table


def erddap():
    header, *data = rows()
    return [
        header,
        ["", "", "UTC", "degrees_east", "degrees_north", "m", "degree_C", "1e-3"],
        *data,
    ]


def odv():
    """Ocean Data View: a station's labels on its first row only, and a flag after each value."""
    header = ["Cruise", "Station", "yyyy-mm-ddThh:mm:ss.sss", "Longitude [degrees_east]"]
    header += ["Latitude [degrees_north]", "Bot. Depth [m]", "Depth [m]", "QF"]
    table = [
        [*header, "Temperature [°C]", "QV:ODV", "Salinity [psu]", "QV:SEADATANET", "QV:ODV:SAMPLE"]
    ]
    station = None
    for row in rows()[1:]:
        labels = [*row[:5], "3000"] if row[1] != station else [""] * 6
        table.append([*labels, row[5], "0", row[6], "0", row[7], "1", "1"])
        station = row[1]
    return table


def smru():
    """An SMRU tag table, with its dives out of time order."""
    table = [
        [
            "REF",
            "END_DATE",
            "MAX_DBAR",
            "TEMP_DBAR",
            "TEMP_VALS",
            "SAL_DBAR",
            "SAL_VALS",
            "lat",
            "lon",
        ]
    ]
    for index in (2, 0, 1):
        levels, temperature, salinity = (
            ",".join(f"{x:g}" for x in a[index, KNOWN[index]])
            for a in (LEVELS, TEMPERATURE, SALINITY)
        )
        lists = [levels.split(",")[-1], levels, temperature, levels, salinity]
        table.append(
            ["Île A", str(TIME[index])[:19], *lists, str(LATITUDE[index]), str(LONGITUDE[index])]
        )
    return table


def as_text(table, separator=","):
    quoted = ([f'"{cell}"' if separator in cell else cell for cell in row] for row in table)
    return "".join(separator.join(row) + "\n" for row in quoted)
