"""Trains source models for IDLMA. `stems` and `examples` work without PyTorch."""
