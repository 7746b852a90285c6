"""The one boundary between labels and units on one side, and plain arrays on the other."""

from xfpca._profiles.bare import extract_places
from xfpca._profiles.block import Block, Places
from xfpca._profiles.editing import merge_measurements, truncate
from xfpca._profiles.extraction import Covariates, extract
from xfpca._profiles.profile_set import ProfileSet
from xfpca._profiles.results import Field
from xfpca._profiles.roles import ROLES, find_role, find_roles
from xfpca._profiles.schema import Axis, Schema, Variable
from xfpca._profiles.stacked import stack_variables, unstack_variables
from xfpca._profiles.units import to_unit

__all__ = [
    "ROLES",
    "Axis",
    "Block",
    "Covariates",
    "Field",
    "Places",
    "ProfileSet",
    "Schema",
    "Variable",
    "extract",
    "extract_places",
    "find_role",
    "find_roles",
    "merge_measurements",
    "stack_variables",
    "to_unit",
    "truncate",
    "unstack_variables",
]
