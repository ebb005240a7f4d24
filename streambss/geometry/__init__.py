"""Microphone arrays and steering vectors."""
