"""Removes musical noise: NMF models the sound, and the specks that it cannot explain are subtracted."""
