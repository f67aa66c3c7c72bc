//! What threads share: cancellation and progress, and locks.

mod control;
mod lock;

pub use control::Control;
pub use lock::lock;
