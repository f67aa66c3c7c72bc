//! Builds rayon pools besides the global one: for a daemon's quick and bulk requests, for loading a database in the
//! background, and for a GPU's self-test.

use super::priority_gate;
use crate::error::{Error, Result};

/// The nice value of bulk threads. It gives them about a tenth of a core that quick work also wants.
const BULK_NICENESS: i32 = 10;

/// The priority of a pool's threads.
#[derive(Clone, Copy, PartialEq)]
pub enum ThreadPriority {
    /// For short requests. The threads never pause.
    Quick,
    /// The threads pause while quick work runs. On Linux, where each thread has its own nice value, theirs is raised.
    Bulk,
}

/// A new pool with as many threads as the current rayon pool.
pub fn build_pool(priority: ThreadPriority) -> Result<rayon::ThreadPool> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let builder = builder.start_handler(move |_| {
        if priority == ThreadPriority::Bulk {
            priority_gate::mark_bulk_thread();
            if cfg!(target_os = "linux") {
                rustix::process::nice(BULK_NICENESS).ok();
            }
        }
    });
    start(builder)
}

/// A pool of one thread, for a small job that uses rayon and must not wait behind other work.
pub fn single_thread_pool() -> Result<rayon::ThreadPool> {
    start(rayon::ThreadPoolBuilder::new().num_threads(1))
}

fn start(builder: rayon::ThreadPoolBuilder) -> Result<rayon::ThreadPool> {
    builder.build().map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))
}
