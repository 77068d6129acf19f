"""Checks, by algebra and by simulation, of each step in the proofs of Appendix A."""
