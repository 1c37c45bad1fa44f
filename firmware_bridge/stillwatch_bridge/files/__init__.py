"""Recordings on disk: one module for each format, recognised by content."""

from stillwatch_bridge.files.epochs import Epochs
from stillwatch_bridge.files.opening import NotARecording, open_recording
from stillwatch_bridge.files.recording import Recording
from stillwatch_bridge.files.summary import describe

__all__ = ["Epochs", "NotARecording", "Recording", "describe", "open_recording"]
