//! The CUDA driver functions that the library exports, which swoop calls in place of NVIDIA's.
//!
//! # Safety
//!
//! Each function requires of its pointers what `cuda.h` does. Pointers to results are taken as optional references,
//! and handles are integers that are looked up, so most functions need no `unsafe`.

mod context;
mod driver;
mod memory;
mod module;
mod stream;

use std::io::Write;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::{CudaResultCode, Result, SimulatedDevice};
pub use context::*;
use driver::SimulatedDriver;
pub use memory::*;
pub use module::*;
pub use stream::*;

/// A pointer through which a function returns a value; `None` if it is null.
pub type OutParam<'a, T> = Option<&'a mut MaybeUninit<T>>;

fn put<T>(out: OutParam<T>, value: T) -> Result<()> {
    out.ok_or_else(null)?.write(value);
    Ok(())
}

fn null() -> crate::SimulatedDriverError {
    CudaResultCode::INVALID_VALUE.with_message("a null pointer")
}

fn report(message: &str) {
    // A closed standard error must not fail the call.
    let _ = std::io::stderr().write_all(format!("gpusim: {message}\n").as_bytes());
}

/// Runs the body of an exported function, unless `GPUSIM_FAIL` names this call. It prints an error's message, and turns
/// a panic into an error.
fn call_uninitialised(name: &str, body: impl FnOnce(&SimulatedDriver) -> Result<()>) -> CudaResultCode {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let driver = SimulatedDriver::get()?;
        driver.inject(name).and_then(|()| body(driver)).inspect_err(|error| driver.record_if_fatal(error.code))
    }));
    match outcome.unwrap_or_else(|_| Err(CudaResultCode::UNKNOWN.with_message("the simulator panicked"))) {
        Ok(()) => CudaResultCode::SUCCESS,
        Err(error) => {
            if !error.message.is_empty() {
                report(&format!("{name}: {}", error.message));
            }
            error.code
        }
    }
}

/// Runs the body of an exported function that needs `cuInit` to have succeeded.
fn call(name: &str, body: impl FnOnce(&SimulatedDriver) -> Result<()>) -> CudaResultCode {
    call_uninitialised(name, |driver| {
        driver.check_initialised()?;
        body(driver)
    })
}

/// Runs the body of an exported function that needs a current context with no fault.
fn call_in_context(name: &str, body: impl FnOnce(&mut SimulatedDevice) -> Result<()>) -> CudaResultCode {
    call(name, |driver| driver.with_device(driver::current()?, body))
}
