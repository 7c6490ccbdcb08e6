//! Units, networks, orders and outcomes as validated integer types.
