"""The capacity of a cell's next discharge, from its charge profile. See docs/neural-soh.md."""

from hil.estimators.soh.model import KINDS, SohModel, load_model, save_model, shipped_model
from hil.estimators.soh.prediction import Prediction, predict
from hil.estimators.soh.steps import CycleStep, counted_capacity_ah
from hil.estimators.soh.training import train

__all__ = [
    "KINDS",
    "CycleStep",
    "Prediction",
    "SohModel",
    "counted_capacity_ah",
    "load_model",
    "predict",
    "save_model",
    "shipped_model",
    "train",
]
