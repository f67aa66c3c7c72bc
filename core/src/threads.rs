//! Threading helpers for every stage of a search: cancellation and progress, locks, thread pools, and the priority of
//! quick work over bulk work.

mod control;
mod lock;
mod pool;
mod priority_gate;
mod spawn;

pub use control::SearchControl;
pub use lock::lock;
pub use pool::{ThreadPriority, build_pool, single_thread_pool};
pub use priority_gate::{run_as_quick, yield_to_quick};
pub use spawn::map_on_threads;

/// A callback that is asked before a request takes that many more bytes, and refuses with an error. The server limits
/// the memory of its requests with it.
pub type ReserveBytesFn = std::sync::Arc<dyn Fn(usize) -> crate::error::Result<()> + Send + Sync>;
