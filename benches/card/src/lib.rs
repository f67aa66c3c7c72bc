//! A stand-in `libcuda.so` that models how long a stated card would take. `docs/gpu-model.md` has the assumptions.
//!
//! Copies and kernels take effect when they are called for, on the CPU. Their duration is kept on a timeline of its own,
//! which moves only while the whole process waits. It trusts its caller; `tests/gpusim` is the one that checks.

mod clock;
mod ffi;
mod launch;
mod memory;
mod score_cache;
pub mod spec;
pub mod timeline;
