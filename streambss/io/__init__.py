"""Audio files and the output folder."""
