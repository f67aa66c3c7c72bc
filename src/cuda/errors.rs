//! Turns the CUDA driver's error codes into messages with a remedy, and remembers the first fatal error, after which
//! the engine selector opens no GPU again.

use std::sync::OnceLock;

use cudarc::driver::DriverError;
use cudarc::driver::sys::CUresult;
use swoop_core::internal::error::{Error, ErrorKind, Result};

/// The error codes after which, according to `cuda.h`, the process must be restarted. They affect every GPU, and
/// releasing the context does not clear them.
const FATAL_CODES: [u32; 13] = [226, 700, 702, 710, 714, 715, 716, 717, 718, 719, 721, 810, 911];

static FATAL_ERROR: OnceLock<Error> = OnceLock::new();

/// The error that has left this process unable to use any GPU.
pub fn fatal_error() -> Option<Error> {
    FATAL_ERROR.get().cloned()
}

/// The error for output that no correct kernel could have written.
pub fn corrupt_output() -> Error {
    Error::unavailable("a CUDA kernel gave garbled results; check the GPU with `swoop doctor`")
}

/// A driver's error with its cause and a remedy. A lack of memory is [`ErrorKind::Busy`].
pub fn explain(DriverError(code): DriverError) -> Error {
    use CUresult::*;
    let (cause, remedy) = match code {
        CUDA_ERROR_OUT_OF_MEMORY => ("out of memory", "free the GPU of other work, or lower --gpu-memory"),
        CUDA_ERROR_NO_DEVICE => ("the CUDA driver finds no GPU", "check nvidia-smi and CUDA_VISIBLE_DEVICES"),
        CUDA_ERROR_INVALID_DEVICE => ("there is no such device", "`swoop doctor` lists them"),
        CUDA_ERROR_STUB_LIBRARY => (
            "the libcuda that was found is the toolkit's stub",
            "take its `stubs` folder off LD_LIBRARY_PATH; NVIDIA's driver has the real libcuda.so.1",
        ),
        CUDA_ERROR_UNSUPPORTED_PTX_VERSION => (
            "the driver is too old to compile the kernels for this GPU",
            "update it, or build swoop with an nvcc that is no newer",
        ),
        CUDA_ERROR_SYSTEM_DRIVER_MISMATCH => {
            ("the CUDA driver and its kernel module differ", "reboot, or reinstall the driver")
        }
        CUDA_ERROR_NO_BINARY_FOR_GPU => ("this build has no kernels for the GPU", "rebuild swoop with a newer nvcc"),
        CUDA_ERROR_DEVICE_UNAVAILABLE => {
            ("the GPU is busy or its use is prohibited", "check its compute mode with nvidia-smi")
        }
        CUDA_ERROR_LAUNCH_TIMEOUT => ("the display's watchdog stopped a kernel", "use a GPU that drives no display"),
        CUDA_ERROR_LAUNCH_FAILED | CUDA_ERROR_ILLEGAL_ADDRESS | CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES => {
            ("a kernel launch failed", "check the GPU with `swoop doctor`")
        }
        _ => ("a CUDA call failed", "check the GPU with `swoop doctor`, or use --device cpu"),
    };
    let kind = if code == CUDA_ERROR_OUT_OF_MEMORY { ErrorKind::Busy } else { ErrorKind::Unavailable };
    let error = Error::new(kind, format!("{cause} ({code:?}); {remedy}"));
    if FATAL_CODES.contains(&(code as u32)) {
        FATAL_ERROR.get_or_init(|| error.clone());
    }
    error
}

/// Applies [`explain`] to the result of a call into the driver.
pub trait ExplainDriverError<T> {
    fn explain(self) -> Result<T>;
}

impl<T> ExplainDriverError<T> for Result<T, DriverError> {
    fn explain(self) -> Result<T> {
        self.map_err(explain)
    }
}
