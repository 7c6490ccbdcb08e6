//! The `peer`, `community` and `flex` designs, and Flex under every design.

mod community;
mod flex;
mod peer;
mod story;
