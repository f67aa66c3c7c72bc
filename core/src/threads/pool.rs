//! Compute threads that give way to others.

use super::priority_gate;
use crate::error::{Error, Result};

/// Leaves bulk work a tenth of a core that quick work also wants.
const BULK_NICENESS: i32 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Priority {
    Quick,
    /// Its threads stand aside for quick work. On Linux, where each has its own priority, they also run nicer.
    Bulk,
}

/// As many threads as the process computes with.
pub fn build_pool(priority: Priority) -> Result<rayon::ThreadPool> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let builder = builder.start_handler(move |_| {
        if priority == Priority::Bulk {
            priority_gate::mark_bulk_thread();
            if cfg!(target_os = "linux") {
                rustix::process::nice(BULK_NICENESS).ok();
            }
        }
    });
    start(builder)
}

/// For a little parallel work that must not wait for any other.
pub fn single_thread_pool() -> Result<rayon::ThreadPool> {
    start(rayon::ThreadPoolBuilder::new().num_threads(1))
}

fn start(builder: rayon::ThreadPoolBuilder) -> Result<rayon::ThreadPool> {
    builder.build().map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))
}
