//! Compute threads that give way to others.

use crate::error::{Error, Result};

/// Leaves bulk work a tenth of a core that quick work also wants.
pub const BULK_NICENESS: i32 = 10;

/// As many threads as the process computes with. On Linux, where each has its own priority, they run this much nicer.
pub fn pool(niceness: i32) -> Result<rayon::ThreadPool> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let builder = builder.start_handler(move |_| {
        if cfg!(target_os = "linux") {
            rustix::process::nice(niceness).ok();
        }
    });
    start(builder)
}

/// For a little parallel work that must not wait for any other.
pub fn lone_thread() -> Result<rayon::ThreadPool> {
    start(rayon::ThreadPoolBuilder::new().num_threads(1))
}

fn start(builder: rayon::ThreadPoolBuilder) -> Result<rayon::ThreadPool> {
    builder.build().map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))
}
