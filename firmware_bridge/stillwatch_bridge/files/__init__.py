"""Recordings on disk: one module for each format, recognised by content."""

from stillwatch_bridge.files.opening import open_recording
from stillwatch_bridge.files.recording import Epochs, Recording
from stillwatch_bridge.files.summary import describe

__all__ = ["Epochs", "Recording", "describe", "open_recording"]
