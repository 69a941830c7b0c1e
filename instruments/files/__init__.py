"""Readers of the files that instruments and people save."""

from .options import ReadOptions as ReadOptions
from .reading import read_waveform_file as read_waveform_file
from .text.decoding import read_text as read_text
