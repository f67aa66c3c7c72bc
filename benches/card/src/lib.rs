//! A stand-in `libcuda.so` that estimates how long a search would take on a GPU of a given specification.
//! `benches/model.py` runs the real server on it, and `docs/gpu-model.md` has the assumptions. It measures nothing.
//!
//! Copies and kernels are carried out on the CPU as soon as they are enqueued. Their modelled durations go on a
//! separate timeline, which advances only while the whole process waits. This driver does not check its caller for
//! mistakes; `tests/gpusim` does.

mod clock;
mod ffi;
mod launch;
mod memory;
mod score_cache;
pub mod spec;
pub mod timeline;
