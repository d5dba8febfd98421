//! The sockets to upstream: tokens, Graph and IdP metadata.

mod fault;
pub mod graph;
mod http;
pub mod metadata;
pub mod token;

pub use fault::{Backoff, Fault, Outcome, RequestCounts, Target};
pub use http::{Http, Reply, extra_roots};
