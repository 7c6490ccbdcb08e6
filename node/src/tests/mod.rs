//! Tests of whole nodes, in this process and on loopback.

mod access;
mod api;
mod audit;
mod cluster;
mod community;
mod dashboard;
mod decoders;
mod dishonest;
mod halts;
mod limits;
mod store;
