//! The `gridtally.v1` protocol: its messages and services, and their conversions to and from the model.
//!
//! A model type becomes a message by `From`; a message becomes a model type by `TryFrom`, which validates it.

mod convert;

pub use convert::{flex_offer, order};

/// The generated messages, and with the `grpc` feature the clients and servers.
#[allow(missing_docs, clippy::large_enum_variant, clippy::doc_lazy_continuation, reason = "generated code")]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/gridtally.v1.rs"));
}

/// The encoded `FileDescriptorSet` of the package, comments included, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
