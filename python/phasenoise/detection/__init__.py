"""The phase integral, the detectors and their soft outputs."""
