"""Small made-up files in the layouts of real formats. Their values are invented."""

import gsw
import numpy as np
import pandas as pd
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


def yo_yo(dives=10, rows=50, bottom=500.0):
    """The depths of a profiler that goes down and up at one speed."""
    down = np.linspace(1, bottom, rows)
    return np.tile(np.r_[down, down[::-1]], dives)


def record(depth, step="2min", **columns):
    """A table of one instrument's samples. Temperature counts the rows, in thousandths."""
    time = pd.date_range("2021-06-01", periods=len(depth), freq=step)
    counter = 5 + np.arange(len(depth)) / 1000
    return pd.DataFrame({"time": time, "depth": depth, "temperature": counter, **columns})


def exchange(flag="W", scale="ITS-90"):
    """A WHP exchange CTD file of the first made-up profile."""
    good = {"W": 2, "I": 1}[flag]
    rows = zip(LEVELS[0], TEMPERATURE[0], SALINITY[0], strict=True)
    return (
        "CTD,20200401MADEUP\n# Made up: pressure, temperature, salinity, depth, time\n"
        "NUMBER_HEADERS = 9\nEXPOCODE = 00XX20200301\nSTNNBR =   3\nCASTNO = 1\nDATE = 20200304\n"
        "TIME = 1200\nLATITUDE = -49.5\nLONGITUDE =  70.25\nDEPTH = 3000\n"
        f"CTDPRS,CTDPRS_FLAG_{flag},CTDTMP,CTDTMP_FLAG_{flag},CTDSAL,CTDSAL_FLAG_{flag},CTDOXY\n"
        f"DBAR,,{scale},,PSS-78,,UMOL/KG\n"
        + "".join(f"{p:7.1f},{good},{t:8.4f},{good},{s:8.4f},{good},-999.0\n" for p, t, s in rows)
        + "END_DATA\n"
    )


def cnv():
    """A Sea-Bird file of the first made-up profile, with the second sensor listed first."""
    rows = zip(range(3), LEVELS[0], TEMPERATURE[0] + 1, TEMPERATURE[0], SALINITY[0], strict=True)
    return (
        "* Sea-Bird SBE 9 Data File:\n* System UpLoad Time = Mar 09 2020 08:00:00\n"
        "* NMEA Latitude = 49 30.00 S\n* NMEA Longitude = 070 15.00 E\n** Date: 01/02/03\n"
        "# name 0 = timeS: Time, Elapsed [seconds]\n# name 1 = prDM: Pressure, Digiquartz [db]\n"
        "# name 2 = t190C: Temperature, 2 [ITS-90, deg C]\n"
        "# name 3 = t090C: Temperature [ITS-90, deg C]\n"
        "# name 4 = sal00: Salinity, Practical [PSU]\n# name 5 = flag:  0.000e+00\n"
        "# start_time = Mar 04 2020 12:00:00 [Instrument's time stamp, header]\n"
        "# bad_flag = -9.990e-29\n# file_type = ascii\n*END*\n"
        + "".join("".join(f"{x:11.4f}" for x in row) + "  0.000e+00\n" for row in rows)
    )


def edf(old=False):
    """An XBT export of the first made-up profile, with a list of fields or a line of headings."""
    fields = ["Depth (m)", "Temperature (°C)", "Sound Velocity (m/s)"]
    listed = "".join(f"Field{n}   :  {name}\n" for n, name in enumerate(fields, 1)) + "// Data"
    return (
        "// MK21 EXPORT DATA FILE  (EDF)\n//\n"
        "Date of Launch:  03/04/2020\nTime of Launch:  12:00:00\n"
        "Latitude      :  49 30.0S\nLongitude     :  70 15.0E\nTerminal Depth:  760 m\n"
        "// Memo\n1 2\n"
        + (" - ".join(fields) if old else listed)
        + "".join(f"\n{z}\t{t}\t{1500 - z}" for z, t in zip(LEVELS[0], TEMPERATURE[0], strict=True))
    )


def itp():
    """An Ice-Tethered Profiler's file of the first made-up profile."""
    rows = zip(LEVELS[0], TEMPERATURE[0], SALINITY[0], (14, 4, 5), strict=True)
    return (
        "%ITP 0, profile 7: year day longitude(E+) latitude(N+) ndepths\n"
        "2020  64.5  70.25  -49.5  3\n"
        "%pressure(dbar) temperature(C) salinity nobs\n"
        + "".join("  ".join(map(str, row)) + "\n" for row in rows)
        + "%endofdat\n"
    )


def seadatanet_odv():
    """An aggregated export, with columns of text, and names that only their codes explain."""
    codes = {"Tiefe": "ADEPZZ01", "Wert 1": "TEMPPR01", "Wert 2": "PSLTZZ01"}
    table = [[*row[:6], "", "", *row[6:]] for row in odv()]
    table[0][6:8] = ["Depth reference:METAVAR:INDEXED_TEXT", "Minimum instrument depth [m]"]
    table[0][8:13:2] = ["Tiefe [meter]", "Wert 1 [Celsius degree]", "Wert 2 [P.S.U.]"]
    for row in table[1:]:
        row[6:8] = ["sea level", "0"] if row[0] else ["", ""]
    return "".join(
        f"//<subject>SDN:LOCAL:{local}</subject><object>SDN:P01::{code}</object>\n"
        for local, code in codes.items()
    ) + as_text(table, "\t")


def en4():
    """EN4: the flags of temperature are those of potential temperature."""
    ds, dims = argo().drop_dims("N_LEVELS").drop_vars("DATA_MODE"), ("N_PROF", "N_LEVELS")
    ds["TEMP"] = dims, TEMPERATURE.copy()
    for name, values in (("DEPH", LEVELS), ("POTM", TEMPERATURE - 0.01), ("PSAL", SALINITY)):
        ds[f"{name}_CORRECTED"] = dims, values.copy()
        ds[f"{name}_CORRECTED_QC"] = dims, np.where(KNOWN, b"1", b"0")
        ds[f"PROFILE_{name}_QC"] = "N_PROF", np.full(3, b"1")
    return ds.assign(QC_FLAGS_LEVELS=(dims, np.zeros((3, 3), int)))
