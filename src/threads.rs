//! What threads share: cancellation and progress, and locks.

mod control;
mod lock;
mod pool;
mod waiting;

pub use control::Control;
pub use lock::lock;
pub use pool::{BULK_NICENESS, lone_thread, pool};
pub use waiting::each_on_a_thread;

/// Is asked before so many more bytes are taken, and may refuse.
pub type Allowance = std::sync::Arc<dyn Fn(usize) -> crate::error::Result<()> + Send + Sync>;
