//! The exported functions for allocation, copies and fills.
//!
//! Pinned host memory is read or written when the copy runs. Pageable memory is read at the call, and a copy into it
//! has finished when the call returns. The functions without `Async` work on the default stream.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{OutParam, call, call_in_context, driver, null, put};
use crate::{CudaResultCode, Result, SimulatedCommand, SimulatedDevice, SimulatedHandle};

/// Page-locked host memory. A pending copy keeps it alive.
struct SimulatedPinnedMemory {
    address: usize,
    layout: Layout,
}

impl SimulatedPinnedMemory {
    fn new(size: usize) -> Result<Self> {
        let layout = Layout::from_size_align(size.max(1), 4096).map_err(|_| CudaResultCode::OUT_OF_MEMORY)?;
        // SAFETY: the layout is not empty.
        let pointer = unsafe { std::alloc::alloc(layout) };
        if pointer.is_null() {
            return Err(CudaResultCode::OUT_OF_MEMORY.into());
        }
        // SAFETY: these bytes were just allocated. They are filled so that nothing can count on zeros.
        unsafe { pointer.write_bytes(0xA5, layout.size()) };
        Ok(Self { address: pointer as usize, layout })
    }

    fn all() -> MutexGuard<'static, BTreeMap<usize, Arc<Self>>> {
        static ALL: Mutex<BTreeMap<usize, Arc<SimulatedPinnedMemory>>> = Mutex::new(BTreeMap::new());
        ALL.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The allocation that holds these bytes, or `None` if they are pageable.
    fn holding(address: usize, size: usize) -> Result<Option<Arc<Self>>> {
        if address == 0 && size > 0 {
            return Err(null());
        }
        let all = Self::all();
        let Some((_, pinned)) = all.range(..=address).next_back() else {
            return Ok(None);
        };
        match (pinned.address + pinned.layout.size()).saturating_sub(address) {
            0 => Ok(None),
            remaining if remaining < size => {
                Err(CudaResultCode::INVALID_VALUE.with_message("the copy runs past the end of the pinned buffer"))
            }
            _ => Ok(Some(Arc::clone(pinned))),
        }
    }
}

impl Drop for SimulatedPinnedMemory {
    fn drop(&mut self) {
        // SAFETY: `new` allocated this address with this layout.
        unsafe { std::alloc::dealloc(self.address as *mut u8, self.layout) };
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemHostAlloc(pointer: OutParam<*mut u8>, size: usize, _flags: u32) -> CudaResultCode {
    call_in_context("cuMemHostAlloc", |_| {
        let pinned = SimulatedPinnedMemory::new(size)?;
        put(pointer, pinned.address as *mut u8)?;
        SimulatedPinnedMemory::all().insert(pinned.address, Arc::new(pinned));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemFreeHost(pointer: *mut u8) -> CudaResultCode {
    call_in_context("cuMemFreeHost", |_| match SimulatedPinnedMemory::all().remove(&(pointer as usize)) {
        None if !pointer.is_null() => Err(CudaResultCode::INVALID_VALUE.with_message("no live pinned allocation")),
        _ => Ok(()),
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemGetInfo_v2(free: OutParam<usize>, total: OutParam<usize>) -> CudaResultCode {
    call("cuMemGetInfo", |driver| {
        driver.with_device(driver::current()?, |device| put(free, device.free_memory()))?;
        put(total, driver.settings.memory)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAlloc_v2(address: OutParam<u64>, size: usize) -> CudaResultCode {
    call_in_context("cuMemAlloc", |device| put(address, device.allocate(size, None)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemAllocAsync(address: OutParam<u64>, size: usize, stream: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuMemAllocAsync", |device| put(address, device.allocate(size, Some(stream))?))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemFree_v2(address: u64) -> CudaResultCode {
    call_in_context("cuMemFree", |device| device.free(address, None))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemFreeAsync(address: u64, stream: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuMemFreeAsync", |device| device.free(address, Some(stream)))
}

/// # Safety
///
/// `source` points to `size` readable bytes.
unsafe fn upload(
    device: &mut SimulatedDevice,
    address: u64,
    source: *const u8,
    size: usize,
    stream: Option<SimulatedHandle>,
) -> Result<()> {
    let source = source as usize;
    let queue = stream.unwrap_or(SimulatedHandle::DEFAULT_STREAM);
    // SAFETY: `source` is read either during this call or while the pinned allocation is held, with `size` bytes.
    let read =
        move |bytes: &mut [u8]| unsafe { bytes.as_mut_ptr().copy_from_nonoverlapping(source as *const u8, size) };
    if let Some(pinned) = SimulatedPinnedMemory::holding(source, size)? {
        let host = Box::new(move |bytes: &mut [u8]| {
            read(bytes);
            drop(pinned);
        });
        device.enqueue(queue, SimulatedCommand::Upload { address, size, host })?;
        return if stream.is_none() { device.synchronize_stream(queue) } else { Ok(()) };
    }
    // Even the synchronous form returns once the bytes are staged, which may be before they arrive.
    if stream.is_none() {
        device.synchronize_stream(queue)?;
    }
    let mut staged = vec![0; size];
    read(&mut staged);
    device.enqueue(
        queue,
        SimulatedCommand::Upload { address, size, host: Box::new(move |bytes| bytes.copy_from_slice(&staged)) },
    )
}

/// # Safety
///
/// `target` points to `size` writable bytes.
unsafe fn download(
    device: &mut SimulatedDevice,
    target: *mut u8,
    address: u64,
    size: usize,
    stream: Option<SimulatedHandle>,
) -> Result<()> {
    let target = target as usize;
    let queue = stream.unwrap_or(SimulatedHandle::DEFAULT_STREAM);
    let pinned = SimulatedPinnedMemory::holding(target, size)?;
    let waits = pinned.is_none() || stream.is_none();
    let host = Box::new(move |bytes: &mut [u8]| {
        // SAFETY: pinned memory is held until here. For pageable memory this runs during the call or never, since a
        // failure below drops all pending work.
        unsafe { (target as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), size) };
        drop(pinned);
    });
    device.enqueue(queue, SimulatedCommand::Download { address, size, host })?;
    if waits { device.synchronize_stream(queue) } else { Ok(()) }
}

/// # Safety
///
/// `source` points to `size` readable bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyHtoD_v2(address: u64, source: *const u8, size: usize) -> CudaResultCode {
    // SAFETY: the caller's promise is passed on.
    call_in_context("cuMemcpyHtoD", |device| unsafe { upload(device, address, source, size, None) })
}

/// # Safety
///
/// `source` points to `size` readable bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyHtoDAsync_v2(
    address: u64,
    source: *const u8,
    size: usize,
    stream: SimulatedHandle,
) -> CudaResultCode {
    // SAFETY: the caller's promise is passed on.
    call_in_context("cuMemcpyHtoDAsync", |device| unsafe { upload(device, address, source, size, Some(stream)) })
}

/// # Safety
///
/// `target` points to `size` writable bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyDtoH_v2(target: *mut u8, address: u64, size: usize) -> CudaResultCode {
    // SAFETY: the caller's promise is passed on.
    call_in_context("cuMemcpyDtoH", |device| unsafe { download(device, target, address, size, None) })
}

/// # Safety
///
/// `target` points to `size` writable bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuMemcpyDtoHAsync_v2(
    target: *mut u8,
    address: u64,
    size: usize,
    stream: SimulatedHandle,
) -> CudaResultCode {
    // SAFETY: the caller's promise is passed on.
    call_in_context("cuMemcpyDtoHAsync", |device| unsafe { download(device, target, address, size, Some(stream)) })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemcpyDtoDAsync_v2(to: u64, from: u64, size: usize, stream: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuMemcpyDtoDAsync", |device| device.enqueue(stream, SimulatedCommand::Copy { to, from, size }))
}

fn memset(name: &str, address: u64, pattern: &[u8], count: usize, stream: SimulatedHandle) -> CudaResultCode {
    call_in_context(name, |device| {
        if !address.is_multiple_of(pattern.len() as u64) {
            return Err(CudaResultCode::INVALID_VALUE.with_message(format!("{address:#x} is misaligned")));
        }
        device.enqueue(stream, SimulatedCommand::Memset { address, pattern: pattern.into(), count })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemsetD8_v2(address: u64, value: u8, count: usize) -> CudaResultCode {
    memset("cuMemsetD8", address, &[value], count, SimulatedHandle::DEFAULT_STREAM)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemsetD8Async(address: u64, value: u8, count: usize, stream: SimulatedHandle) -> CudaResultCode {
    memset("cuMemsetD8Async", address, &[value], count, stream)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemsetD32_v2(address: u64, value: u32, count: usize) -> CudaResultCode {
    memset("cuMemsetD32", address, &value.to_le_bytes(), count, SimulatedHandle::DEFAULT_STREAM)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuMemsetD32Async(address: u64, value: u32, count: usize, stream: SimulatedHandle) -> CudaResultCode {
    memset("cuMemsetD32Async", address, &value.to_le_bytes(), count, stream)
}
