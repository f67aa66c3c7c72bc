//! Every call into the CUDA driver, and what its errors mean to a user.

use std::collections::HashMap;
use std::ffi::c_void;
use std::fmt;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, OnceLock};

use cudarc::driver::sys::{CUdevice_attribute, CUresult};
use cudarc::driver::{CudaContext, CudaFunction, CudaModule, CudaStream, DriverError, result};
use cudarc::nvrtc::Ptx;

use super::abi;
use super::budget::MIN_MEMORY;
use super::kernel::Kernel;
use super::libcuda::{KERNELS, driver_version};
use crate::error::{Error, ErrorKind, Result};
use crate::threads::lock;

const MIN_CAPABILITY: (i32, i32) = (7, 5);
const INTEGRATED_BUDGET: usize = 2 << 30;
/// The errors after which, says `cuda.h`, the process must be started again: for every card, and whatever it releases.
const FATAL_CODES: [u32; 13] = [226, 700, 702, 710, 714, 715, 716, 717, 718, 719, 721, 810, 911];

static FATAL_ERROR: OnceLock<Error> = OnceLock::new();

/// The error that has left this process unable to use any GPU.
pub fn fatal_error() -> Option<Error> {
    FATAL_ERROR.get().cloned()
}

pub fn corrupt_output() -> Error {
    Error::unavailable("a CUDA kernel gave garbled results; check the card with `swoop doctor`")
}

/// A lack of memory is [`Kind::Busy`].
impl From<DriverError> for Error {
    fn from(DriverError(code): DriverError) -> Self {
        use CUresult::*;
        let (cause, remedy) = match code {
            CUDA_ERROR_OUT_OF_MEMORY => ("out of memory", "free the card of other work, or lower --gpu-memory"),
            CUDA_ERROR_NO_DEVICE => ("the CUDA driver finds no GPU", "check nvidia-smi and CUDA_VISIBLE_DEVICES"),
            CUDA_ERROR_INVALID_DEVICE => ("there is no such device", "`swoop doctor` lists them"),
            CUDA_ERROR_STUB_LIBRARY => (
                "the libcuda that was found is the toolkit's stub",
                "take its `stubs` folder off LD_LIBRARY_PATH; NVIDIA's driver has the real libcuda.so.1",
            ),
            CUDA_ERROR_UNSUPPORTED_PTX_VERSION => (
                "the driver is too old to compile the kernels for this card",
                "update it, or build swoop with an nvcc that is no newer",
            ),
            CUDA_ERROR_SYSTEM_DRIVER_MISMATCH => {
                ("the CUDA driver and its kernel module differ", "reboot, or reinstall the driver")
            }
            CUDA_ERROR_NO_BINARY_FOR_GPU => {
                ("this build has no kernels for the card", "rebuild swoop with a newer nvcc")
            }
            CUDA_ERROR_DEVICE_UNAVAILABLE => ("the card is busy or barred", "check its compute mode with nvidia-smi"),
            CUDA_ERROR_LAUNCH_TIMEOUT => {
                ("the display's watchdog stopped a kernel", "use a card that drives no display")
            }
            CUDA_ERROR_LAUNCH_FAILED | CUDA_ERROR_ILLEGAL_ADDRESS | CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES => {
                ("a kernel launch failed", "check the card with `swoop doctor`")
            }
            _ => ("a CUDA call failed", "check the card with `swoop doctor`, or use --device cpu"),
        };
        let kind = if code == CUDA_ERROR_OUT_OF_MEMORY { ErrorKind::Busy } else { ErrorKind::Unavailable };
        let error = Error::new(kind, format!("{cause} ({code:?}); {remedy}"));
        if FATAL_CODES.contains(&(code as u32)) {
            FATAL_ERROR.get_or_init(|| error.clone());
        }
        error
    }
}

pub fn device_count() -> Result<usize> {
    driver_version()?;
    match CudaContext::device_count()? {
        0 => Err(DriverError(CUresult::CUDA_ERROR_NO_DEVICE).into()),
        count => Ok(count as usize),
    }
}

#[derive(Clone, Debug)]
pub struct DeviceInfo {
    pub ordinal: usize,
    pub name: String,
    pub capability: (i32, i32),
    pub multiprocessors: usize,
    megahertz: i32,
    free_memory: usize,
    /// Whether its memory is the host's.
    integrated: bool,
}

impl DeviceInfo {
    /// The bytes to use, given the most that the user allows.
    pub fn usable_memory(&self, allowed: Option<usize>) -> usize {
        match self.integrated {
            // What such a card reports as free leaves out the page cache, and is the host's to use too.
            true => allowed.unwrap_or(INTEGRATED_BUDGET),
            // The driver rounds allocations up, and needs room to load kernels.
            false => allowed.unwrap_or(usize::MAX).min(self.free_memory / 10 * 9).max(MIN_MEMORY),
        }
    }

    pub fn summary(&self) -> String {
        format!("{} processors at {} MHz, {} MiB free", self.multiprocessors, self.megahertz, self.free_memory >> 20)
    }
}

impl fmt::Display for DeviceInfo {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { ordinal, name, capability: (major, minor), .. } = self;
        write!(formatter, "CUDA device {ordinal} ({name}, sm_{major}{minor})")
    }
}

/// A GPU with the kernels loaded.
pub struct CudaDevice {
    pub info: DeviceInfo,
    pub context: Arc<CudaContext>,
    module: Arc<CudaModule>,
    functions: Mutex<HashMap<Kernel, CudaFunction>>,
}

impl CudaDevice {
    pub fn open(ordinal: usize) -> Result<Self> {
        let context = CudaContext::new(ordinal)?;
        let capability @ (major, minor) = context.compute_capability()?;
        let name = context.name()?;
        if capability < MIN_CAPABILITY {
            return Err(Error::unavailable(format!(
                "the {name} is unsupported: it has compute capability {major}.{minor}, and swoop needs 7.5; use a newer card, or --device cpu"
            )));
        }
        let module = context.load_module(Ptx::from_binary(KERNELS.to_vec()))?;
        let multiprocessors = context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? as usize;
        let integrated = context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_INTEGRATED)? != 0;
        let megahertz = context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_CLOCK_RATE)? / 1000;
        let free_memory = context.mem_get_info()?.0;
        let info = DeviceInfo { ordinal, name, capability, multiprocessors, megahertz, free_memory, integrated };
        Ok(Self { info, context, module, functions: Mutex::default() })
    }

    /// The driver loads a kernel when it is first asked for.
    pub fn function(&self, kernel: Kernel) -> Result<CudaFunction> {
        let mut functions = lock(&self.functions);
        let known = functions.get(&kernel).cloned();
        let function = known.map_or_else(|| self.module.load_function(&kernel.to_string()), Ok)?;
        Ok(functions.entry(kernel).or_insert(function).clone())
    }
}

/// Waits for all work that may still use some memory, and frees it. If the wait fails for a passing
/// reason the memory is leaked, which is safe; after a fault it goes with the context.
fn sync_and_free(context: &CudaContext, free: impl FnOnce() -> Result<(), DriverError>) {
    context.record_err(context.synchronize().and_then(|()| free()));
}

pub struct DeviceMemory {
    context: Arc<CudaContext>,
    pub address: u64,
    bytes: usize,
}

impl DeviceMemory {
    pub fn new(context: &Arc<CudaContext>, bytes: usize) -> Result<Self, DriverError> {
        context.bind_to_thread()?;
        // SAFETY: the host never reads this memory through a reference.
        let address = unsafe { result::malloc_sync(bytes) }?;
        Ok(Self { context: context.clone(), address, bytes })
    }

    /// Waits for the stream, and reads the first words.
    pub fn download(&self, stream: &CudaStream, words: usize) -> Result<Vec<u32>> {
        if 4 * words > self.bytes {
            return Err(corrupt_output());
        }
        let mut values = vec![0_u32; words];
        if words > 0 {
            // SAFETY: both ranges are in bounds, and a copy to pageable memory is done when the call returns.
            unsafe { result::memcpy_dtoh_async(&mut values, self.address, stream.cu_stream()) }?;
            stream.synchronize()?;
        }
        Ok(values)
    }
}

impl Drop for DeviceMemory {
    fn drop(&mut self) {
        // SAFETY: the address came from `malloc_sync`, and no work is left that could use it.
        sync_and_free(&self.context, || unsafe { result::free_sync(self.address) });
    }
}

/// Page-locked host memory, which the device copies from while the host goes on.
pub struct PinnedMemory {
    context: Arc<CudaContext>,
    start: NonNull<u8>,
    pub bytes: usize,
}

// SAFETY: the value owns its allocation, which is tied to no thread.
unsafe impl Send for PinnedMemory {}

impl PinnedMemory {
    pub fn new(context: &Arc<CudaContext>, bytes: usize) -> Result<Self, DriverError> {
        context.bind_to_thread()?;
        // SAFETY: the memory is zeroed below before any reference to it exists.
        let start = unsafe { result::malloc_host(bytes, 0) }?;
        let start = NonNull::new(start.cast::<u8>()).ok_or(DriverError(CUresult::CUDA_ERROR_OUT_OF_MEMORY))?;
        // SAFETY: the allocation has this many bytes.
        unsafe { start.write_bytes(0, bytes) };
        Ok(Self { context: context.clone(), start, bytes })
    }

    /// A change made before an earlier upload has finished gives the device wrong data.
    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are owned and initialised, and the device only ever reads them.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.bytes) }
    }

    pub fn upload(&mut self, range: std::ops::Range<usize>, to: &DeviceMemory, stream: &CudaStream) -> Result<()> {
        assert!(range.len() <= to.bytes, "the planner sizes every buffer");
        // SAFETY: both ranges are in bounds, and dropping either side waits for the copy.
        Ok(unsafe { result::memcpy_htod_async(to.address, &self.as_mut_slice()[range], stream.cu_stream()) }?)
    }
}

impl Drop for PinnedMemory {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `malloc_host`, and no copy is left that could read it.
        sync_and_free(&self.context, || unsafe { result::free_host(self.start.as_ptr().cast()) });
    }
}

pub fn launch(
    function: &CudaFunction,
    stream: &CudaStream,
    blocks: usize,
    threads: usize,
    mut arguments: abi::LaunchArgs,
) -> Result<()> {
    let mut pointers = [(&raw mut arguments).cast::<c_void>()];
    let (grid, block) = ((blocks as u32, 1, 1), (threads as u32, 1, 1));
    // SAFETY: every kernel takes one `Launch` by value, which the driver copies during the call. Its
    // addresses are device memory, so a wrong one faults the device and cannot touch the host.
    let launched =
        unsafe { result::launch_kernel(function.cu_function(), grid, block, 0, stream.cu_stream(), &mut pointers) };
    // The job's uploads are under way, so it cannot just be tried again.
    launched.map_err(|error| Error::unavailable(Error::from(error)))
}
