"""Single tones and spectra: the sine fit, channel matching, distortion and noise."""
