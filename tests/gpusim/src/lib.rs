//! A stand-in `libcuda.so` on which the tests run swoop's CUDA engine without a GPU. It interprets PTX, and reports
//! mistakes that hardware might let pass, such as races and reads of unwritten memory.
//!
//! [`ffi`] is the C boundary. Behind it a [`SimulatedDevice`] queues stream work, `ptx` parses a module, `decode` turns
//! each instruction into an operation on whole warps, and `machine` runs them. See `docs/simulator.md`.

#![deny(unsafe_code)]

mod arch;
mod decode;
mod device;
mod error;
#[allow(unsafe_code)]
pub mod ffi;
mod image;
mod machine;
mod memory;
mod program;
mod ptx;
mod settings;
mod shuffler;
mod trace;

pub use device::{SimulatedCommand, SimulatedDevice, SimulatedHandle};
pub use error::{CudaResultCode, Result, SimulatedDriverError};
pub use machine::SimulatedLaunchGeometry;
pub use settings::SimulatorSettings;
