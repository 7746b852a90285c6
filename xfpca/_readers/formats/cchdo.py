"""CCHDO's CF NetCDF, of CTD casts or of bottles."""

from xfpca._readers.formats.base import DatasetFormat, cites

FORMAT = DatasetFormat("CCHDO", lambda ds: cites(ds, "CCHDO"), names={"platform": ("expocode",)})
