//! What threads share: cancellation and progress, locks, and the cores.

mod control;
mod lock;
mod pool;
mod precedence;
mod waiting;

pub use control::Control;
pub use lock::lock;
pub use pool::{Priority, lone_thread, pool};
pub use precedence::{ahead_of_bulk, give_way};
pub use waiting::each_on_a_thread;

/// Is asked before so many more bytes are taken, and may refuse.
pub type Allowance = std::sync::Arc<dyn Fn(usize) -> crate::error::Result<()> + Send + Sync>;
