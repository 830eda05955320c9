"""Pickled results of `predict_groups` from earlier releases look for the class here."""

from skqcd._basics.group_key import GroupKey

__all__ = ["GroupKey"]
