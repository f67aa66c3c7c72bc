//! What threads share: cancellation and progress, locks, and the cores.

mod control;
mod lock;
mod pool;
mod priority_gate;
mod spawn;

pub use control::SearchControl;
pub use lock::lock;
pub use pool::{Priority, build_pool, single_thread_pool};
pub use priority_gate::{run_as_quick, yield_to_quick};
pub use spawn::map_on_threads;

/// Is asked before so many more bytes are taken, and may refuse.
pub type ByteAllowance = std::sync::Arc<dyn Fn(usize) -> crate::error::Result<()> + Send + Sync>;
