//! The settlement node: consensus, store, gRPC, dashboard and audit.
