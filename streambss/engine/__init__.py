"""The streaming separator: no thread, clock, file or device."""
