"""CF attributes of the sample data that no reader labels."""

ATTRS = {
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
    "depth": {
        "units": "m",
        "standard_name": "depth",
        "long_name": "Depth",
        "positive": "down",
        "axis": "Z",
    },
    "longitude": {"units": "degrees_east", "standard_name": "longitude", "long_name": "Longitude"},
    "latitude": {"units": "degrees_north", "standard_name": "latitude", "long_name": "Latitude"},
    "time": {"standard_name": "time", "long_name": "Time"},
    "platform": {"long_name": "Platform"},
}
