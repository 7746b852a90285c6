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
    "depth": COORDINATE_ATTRS["depth"] | {"axis": "Z"},
}
