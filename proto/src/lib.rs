//! The gridtally.v1 protocol: messages, services and their conversions.
