"""CF attributes of the sample data that no reader labels."""

from xfpca._readers import COORDINATE_ATTRS

ATTRS = COORDINATE_ATTRS | {
    "temperature": {
        "units": "degC",
        "standard_name": "sea_water_temperature",
        "long_name": "Temperature",
    },
    "potential_temperature": {
        "units": "degC",
        "standard_name": "sea_water_potential_temperature",
        "long_name": "Potential temperature",
    },
    "salinity": {
        "units": "1",
        "standard_name": "sea_water_practical_salinity",
        "long_name": "Practical salinity",
    },
    "elevation": {
        "units": "m",
        "standard_name": "height_above_mean_sea_level",
        "long_name": "Elevation",
    },
    "depth": COORDINATE_ATTRS["depth"] | {"axis": "Z"},
}
