//! Beyond one machine: a master and workers on NATS JetStream, and shard files for batch schedulers.
//!
//! The work queues carry only empty tickets, whose subjects name a master and a number. A worker that
//! draws one fetches the task from that master, and returns the outcome to it, in pieces of any number.
//! So the master holds the only state, and a ticket that is lost, repeated or stale does no harm.

mod connection;
mod dispatch;
mod lease;
mod master;
mod ranges;
pub mod shard;
mod task;
mod task_table;
mod worker;

pub use connection::BrokerConfig;
pub use master::Master;
pub use worker::run_worker;

use swoop_core::internal::options::{AlignOptions, OptionGroup, SearchOptions};

use crate::proto as public;
use crate::proto::swoop::cluster::v1 as proto;

/// Master and workers must be of one version, since only then is their output the same.
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Builds of one version may differ in these.
fn known_options() -> Vec<String> {
    [
        SearchOptions::names(),
        AlignOptions::names(),
        swoop_core::internal::find::FindOptions::FEATURE_NAMES.map(str::to_owned).into(),
    ]
    .concat()
}
