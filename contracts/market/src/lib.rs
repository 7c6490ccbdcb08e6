//! Deterministic auctions under a feeder's physics, and the checker of their outcomes.
