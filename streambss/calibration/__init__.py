"""What the sound shows about the microphones: their gains, polarities and order."""
