"""The parts of `segment_each`."""
