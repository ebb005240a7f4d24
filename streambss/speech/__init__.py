"""Outputs for recognisers and calls: dereverberation, masks, a beamformer, a gate and a steady level."""
