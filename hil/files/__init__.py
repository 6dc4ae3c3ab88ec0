"""Users' files: reading them with errors that name file, line and cause, and writing them whole."""

from hil.errors import nearest
from hil.files.models import Bounds, ExistingFile, FileModel, Name, load_model, parse_model
from hil.files.text import read_text, replacing

__all__ = [
    "Bounds",
    "ExistingFile",
    "FileModel",
    "Name",
    "load_model",
    "nearest",
    "parse_model",
    "read_text",
    "replacing",
]
