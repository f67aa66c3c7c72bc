//! A stand-in `libcuda.so` that interprets PTX and refuses what hardware would let pass by luck.
//!
//! [`ffi`] is the C boundary. Behind it a [`Device`] queues stream work, `ptx` parses a module, `decode` turns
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

pub use device::{DriverHandle, SimulatedDevice, StreamCommand};
pub use error::{DriverError, Result, ResultCode};
pub use machine::LaunchGeometry;
pub use settings::SimulatorSettings;
