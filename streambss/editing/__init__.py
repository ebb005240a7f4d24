"""Repair a separation by annotating it: interactive ILRMA. docs/annotations.md describes the method and the file."""

from streambss.editing.annotations import Annotation, Silence, Step, Swap, parse_annotation
from streambss.editing.editor import Editor
from streambss.editing.suggestions import Suggestion

__all__ = ["Annotation", "Editor", "Silence", "Step", "Suggestion", "Swap", "parse_annotation"]
