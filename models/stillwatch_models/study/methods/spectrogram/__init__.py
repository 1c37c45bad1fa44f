"""Amado-Caballero et al. 2023: a network on spectrograms, and maps of what it looks at."""

from stillwatch_models.study.methods.spectrogram.method import Spectrogram

METHOD = Spectrogram
