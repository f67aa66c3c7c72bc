//! Plain threads for work that mostly waits, such as opening GPUs or scanning on them. On a rayon thread the wait would
//! keep that thread from computing.

use std::thread::Builder;

use crate::error::{Error, Result};

/// Calls `work` on each input, each on a thread of its own. Returns the results in input order, or the first error.
pub fn map_on_threads<A: Send, T: Send>(
    inputs: impl IntoIterator<Item = A>,
    work: impl Fn(A) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads =
            Vec::from_iter(inputs.into_iter().map(|input| Builder::new().spawn_scoped(scope, move || work(input))));
        let results = threads.into_iter().map(|thread| thread?.join().unwrap_or_else(|_| Err(Error::internal())));
        Vec::from_iter(results).into_iter().collect()
    })
}
