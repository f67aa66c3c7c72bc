//! Searches beyond one machine: a master and workers on NATS JetStream, and [`shard`] files for batch schedulers.
//!
//! The master is a `swoop serve` with no engine of its own. A request that it has admitted goes this way:
//! 1. `dispatch` cuts it into tasks: whole queries, or `ranges` of the database to rank and then hits to trace back.
//! 2. `task_table` keeps each task, and `master` publishes a ticket for it on a work queue (`connection`).
//! 3. A `worker` pulls the ticket, fetches the task from the master (`lease`), runs it (`task`) and uploads the
//!    outcome.
//! 4. `dispatch` merges the outcomes into the request's result chunks.
//!
//! A ticket is an empty message whose NATS subject names a master and a number. Tasks and outcomes travel outside the
//! queues, in as many NATS requests and replies as they need. So the master holds the only state, and a ticket that is
//! lost, repeated or stale does no harm.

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

/// The names of the options that this build has. Builds of one version may differ in them, so a master turns away a
/// worker that lacks any.
fn known_options() -> Vec<String> {
    [
        SearchOptions::names(),
        AlignOptions::names(),
        swoop_core::internal::find::FindOptions::FEATURE_NAMES.map(str::to_owned).into(),
    ]
    .concat()
}
