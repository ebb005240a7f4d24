"""Fits the small networks of `streambss.denoising`."""
