"""Removes musical noise: the isolated peaks, or specks, that masks and spectral subtraction leave in a spectrogram.

Each `channel` gets an NMF model of its wanted sound (`nmf` or `complex_nmf`). If its `texture` shows the dense noise of
a suppressor, `gains` and `refining` take that out. Otherwise `detection` looks for single specks, and a matching
`pursuit` subtracts those that the model does not explain.
"""
