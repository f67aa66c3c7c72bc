//! The simulator's errors: the `CUresult` that a call returns, and the message that is printed with it.

use std::ffi::CStr;

/// A `CUresult`: the status that every driver function returns.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CudaResultCode(pub u32);

macro_rules! codes {
    ($($name:ident = $value:literal, $text:literal;)*) => {
        impl CudaResultCode {
            pub const SUCCESS: Self = Self(0);
            $(pub const $name: Self = Self($value);)*

            /// The name and the description, if the code is known.
            pub(crate) fn describe(self) -> Option<(&'static CStr, &'static CStr)> {
                let (name, text) = match self.0 {
                    0 => ("CUDA_SUCCESS\0", c"no error"),
                    $($value => (concat!("CUDA_ERROR_", stringify!($name), "\0"), $text),)*
                    _ => return None,
                };
                Some((CStr::from_bytes_with_nul(name.as_bytes()).ok()?, text))
            }
        }
    };
}

codes! {
    INVALID_VALUE = 1, c"invalid argument";
    OUT_OF_MEMORY = 2, c"out of memory";
    NOT_INITIALIZED = 3, c"the driver is not initialised";
    DEINITIALIZED = 4, c"the driver is shutting down";
    STUB_LIBRARY = 34, c"the driver is a stub";
    DEVICE_UNAVAILABLE = 46, c"the device is busy or unavailable";
    NO_DEVICE = 100, c"no CUDA device";
    INVALID_DEVICE = 101, c"no such device";
    INVALID_IMAGE = 200, c"invalid module image";
    INVALID_CONTEXT = 201, c"invalid context";
    NO_BINARY_FOR_GPU = 209, c"the module has no code for this device";
    ECC_UNCORRECTABLE = 214, c"uncorrectable memory error";
    INVALID_PTX = 218, c"invalid PTX";
    UNSUPPORTED_PTX_VERSION = 222, c"the PTX is newer than the driver";
    INVALID_HANDLE = 400, c"invalid handle";
    NOT_FOUND = 500, c"no such symbol";
    NOT_READY = 600, c"the work has not finished";
    ILLEGAL_ADDRESS = 700, c"illegal memory access";
    LAUNCH_OUT_OF_RESOURCES = 701, c"the launch needs too many resources";
    LAUNCH_TIMEOUT = 702, c"the kernel ran for too long";
    CONTEXT_IS_DESTROYED = 709, c"the context was destroyed";
    ASSERT = 710, c"an assertion failed on the device";
    HARDWARE_STACK_ERROR = 714, c"stack error on the device";
    ILLEGAL_INSTRUCTION = 715, c"illegal instruction";
    MISALIGNED_ADDRESS = 716, c"misaligned address";
    INVALID_ADDRESS_SPACE = 717, c"wrong address space";
    INVALID_PC = 718, c"invalid program counter";
    LAUNCH_FAILED = 719, c"the launch failed";
    NOT_SUPPORTED = 801, c"not supported";
    SYSTEM_DRIVER_MISMATCH = 803, c"the driver's parts do not match";
    UNKNOWN = 999, c"unknown error";
}

impl CudaResultCode {
    /// Whether `cuda.h` says that the process must be started again.
    pub(crate) fn is_fatal(self) -> bool {
        matches!(self.0, 226 | 700 | 702 | 710 | 714..=719 | 721 | 810 | 911)
    }

    /// Makes an error that blames the calling program, with the reason to print.
    pub(crate) fn with_message(self, message: impl Into<String>) -> SimulatedDriverError {
        SimulatedDriverError { code: self, message: message.into() }
    }
}

/// The error of a failed call. The message is empty if a correct program could meet the error too, or if the message
/// has been printed already.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SimulatedDriverError {
    pub code: CudaResultCode,
    pub message: String,
}

impl SimulatedDriverError {
    /// Puts a location in front of the message.
    pub(crate) fn at(self, location: impl std::fmt::Display) -> Self {
        self.code.with_message(format!("{location}: {}", self.message))
    }
}

impl From<CudaResultCode> for SimulatedDriverError {
    fn from(code: CudaResultCode) -> Self {
        code.with_message("")
    }
}

/// A result whose error is a [`SimulatedDriverError`] by default.
pub type Result<T, E = SimulatedDriverError> = std::result::Result<T, E>;
