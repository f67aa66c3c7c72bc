//! Safe wrappers around the CUDA driver: opening a GPU, its memory, copies and launches.
//! The engine opens devices through them, and the pipeline runs jobs.

use std::collections::HashMap;
use std::ffi::c_void;
use std::fmt;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use cudarc::driver::sys::{CUdevice_attribute, CUresult};
use cudarc::driver::{CudaContext, CudaFunction, CudaModule, CudaStream, DriverError, result};
use cudarc::nvrtc::Ptx;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::lock;

use super::abi;
use super::budget::MIN_MEMORY;
use super::errors::{ExplainDriverError, corrupt_output, explain};
use super::kernel::CudaKernel;
use super::libcuda::{KERNELS, driver_version};

/// The oldest compute capability that the kernels are built for.
const MIN_CAPABILITY: (i32, i32) = (7, 5);
/// The bytes to use by default on a GPU that shares the host's memory.
const INTEGRATED_BUDGET: usize = 2 << 30;

/// The number of CUDA devices. Having none is an error.
pub fn device_count() -> Result<usize> {
    driver_version()?;
    match CudaContext::device_count().explain()? {
        0 => Err(explain(DriverError(CUresult::CUDA_ERROR_NO_DEVICE))),
        count => Ok(count as usize),
    }
}

/// What the driver reported about a GPU when it was opened.
#[derive(Clone, Debug)]
pub struct DeviceInfo {
    pub ordinal: usize,
    pub name: String,
    pub capability: (i32, i32),
    pub multiprocessors: usize,
    megahertz: i32,
    free_memory: usize,
    /// Whether the GPU shares the host's memory.
    integrated: bool,
}

impl DeviceInfo {
    /// The bytes to use, given the most that the user allows.
    pub fn usable_memory(&self, allowed: Option<usize>) -> usize {
        match self.integrated {
            // The free memory of an integrated GPU leaves out the page cache, and the host needs it too.
            true => allowed.unwrap_or(INTEGRATED_BUDGET),
            // The driver rounds allocations up, and needs memory to load kernels.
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
    functions: Mutex<HashMap<CudaKernel, CudaFunction>>,
}

impl CudaDevice {
    pub fn open(ordinal: usize) -> Result<Self> {
        let context = CudaContext::new(ordinal).explain()?;
        let capability @ (major, minor) = context.compute_capability().explain()?;
        let name = context.name().explain()?;
        if capability < MIN_CAPABILITY {
            return Err(Error::unavailable(format!(
                "the {name} is unsupported: it has compute capability {major}.{minor}, and swoop needs 7.5; \
                 use a newer GPU, or --device cpu"
            )));
        }
        let module = context.load_module(Ptx::from_binary(KERNELS.to_vec())).explain()?;
        let multiprocessors =
            context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT).explain()? as usize;
        let integrated = context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_INTEGRATED).explain()? != 0;
        let megahertz = context.attribute(CUdevice_attribute::CU_DEVICE_ATTRIBUTE_CLOCK_RATE).explain()? / 1000;
        let free_memory = context.mem_get_info().explain()?.0;
        let info = DeviceInfo { ordinal, name, capability, multiprocessors, megahertz, free_memory, integrated };
        Ok(Self { info, context, module, functions: Mutex::default() })
    }

    /// The driver's handle for a kernel, which is loaded at its first use.
    pub fn function(&self, kernel: CudaKernel) -> Result<CudaFunction> {
        let mut functions = lock(&self.functions);
        let known = functions.get(&kernel).cloned();
        let function = known.map_or_else(|| self.module.load_function(&kernel.to_string()), Ok).explain()?;
        Ok(functions.entry(kernel).or_insert(function).clone())
    }
}

/// Waits for all work that may still use an allocation, then calls `free`. If the wait fails with a transient error,
/// the allocation is leaked, which is safe. After a fault it is released with the context.
fn sync_and_free(context: &CudaContext, free: impl FnOnce() -> Result<(), DriverError>) {
    context.record_err(context.synchronize().and_then(|()| free()));
}

/// An allocation in GPU memory. Dropping it waits for all work on that GPU.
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

    /// Copies the first `words` 32-bit words to the host, after the stream's earlier work.
    pub fn download(&self, stream: &CudaStream, words: usize) -> Result<Vec<u32>> {
        if 4 * words > self.bytes {
            return Err(corrupt_output());
        }
        let mut values = vec![0_u32; words];
        if words > 0 {
            // SAFETY: both ranges are in bounds, and a copy to pageable memory is done when the call returns.
            unsafe { result::memcpy_dtoh_async(&mut values, self.address, stream.cu_stream()) }.explain()?;
            stream.synchronize().explain()?;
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

    /// The buffer's bytes. Changing them while an upload from them is under way gives the device wrong data.
    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are owned and initialised, and the device only ever reads them.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.bytes) }
    }

    /// Enqueues a copy of `range` to the start of `to`, and does not wait for it.
    pub fn upload(&mut self, range: std::ops::Range<usize>, to: &DeviceMemory, stream: &CudaStream) -> Result<()> {
        assert!(range.len() <= to.bytes, "the planner sizes every buffer");
        // SAFETY: both ranges are in bounds, and dropping either side waits for the copy.
        unsafe { result::memcpy_htod_async(to.address, &self.as_mut_slice()[range], stream.cu_stream()) }.explain()
    }
}

impl Drop for PinnedMemory {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `malloc_host`, and no copy is left that could read it.
        sync_and_free(&self.context, || unsafe { result::free_host(self.start.as_ptr().cast()) });
    }
}

/// Enqueues a kernel on `stream`, and does not wait for it.
pub fn launch(
    function: &CudaFunction,
    stream: &CudaStream,
    blocks: usize,
    threads: usize,
    mut arguments: abi::LaunchArgs,
) -> Result<()> {
    let mut pointers = [(&raw mut arguments).cast::<c_void>()];
    let (grid, block) = ((blocks as u32, 1, 1), (threads as u32, 1, 1));
    // SAFETY: every kernel takes one `LaunchArgs` by value, which the driver copies during the call. Its
    // addresses are device memory, so a wrong one faults the device and cannot touch the host.
    let launched =
        unsafe { result::launch_kernel(function.cu_function(), grid, block, 0, stream.cu_stream(), &mut pointers) };
    // Never `ErrorKind::Busy`, which would queue the job again while its uploads are still under way.
    launched.map_err(|error| Error::unavailable(explain(error)))
}
