"""MUSIC and talker tracking."""
