//! The exported functions for modules, kernels and launches.

use std::ffi::{CStr, c_char};

use super::{OutParam, call_in_context, null, put};
use crate::{CudaResultCode, Result, SimulatedHandle, SimulatedLaunchGeometry, image};

/// # Safety
///
/// `pointer` is null or a C string that lives for `'a`.
unsafe fn c_string<'a>(pointer: *const c_char) -> Result<&'a CStr> {
    // SAFETY: by the caller's promise, as it is not null.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }).ok_or_else(null)
}

/// # Safety
///
/// `image` is a whole fatbin or a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoadData(module: OutParam<SimulatedHandle>, image: *const u8) -> CudaResultCode {
    call_in_context("cuModuleLoadData", |device| {
        // SAFETY: a fatbin has a zero byte in its header, so either kind of image starts with a C string.
        let mut bytes = unsafe { c_string(image.cast()) }?.to_bytes();
        if bytes.starts_with(&image::FATBIN_MAGIC) {
            // SAFETY: a fatbin starts with a header, which gives the size of the whole.
            bytes = unsafe {
                let size = image::fatbin_size(std::slice::from_raw_parts(image, image::FATBIN_HEADER))?;
                std::slice::from_raw_parts(image, size)
            };
        }
        put(module, device.load_module(bytes)?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuModuleUnload(module: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuModuleUnload", |device| device.unload_module(module))
}

/// # Safety
///
/// `name` is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetFunction(
    function: OutParam<SimulatedHandle>,
    module: SimulatedHandle,
    name: *const c_char,
) -> CudaResultCode {
    call_in_context("cuModuleGetFunction", |device| {
        // SAFETY: the caller passes a C string.
        let name = unsafe { c_string(name) }?.to_string_lossy();
        put(function, device.find_function(module, &name)?)
    })
}

/// # Safety
///
/// `name` is a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetGlobal_v2(
    address: OutParam<u64>,
    size: OutParam<usize>,
    module: SimulatedHandle,
    name: *const c_char,
) -> CudaResultCode {
    call_in_context("cuModuleGetGlobal", |device| {
        // SAFETY: the caller passes a C string.
        let name = unsafe { c_string(name) }?.to_string_lossy();
        let found = device.find_global(module, &name)?;
        if address.is_some() {
            put(address, found.0)?;
        }
        if size.is_some() {
            put(size, found.1)?;
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncGetAttribute(
    value: OutParam<u32>,
    attribute: u32,
    function: SimulatedHandle,
) -> CudaResultCode {
    call_in_context("cuFuncGetAttribute", |device| put(value, device.function_attribute(function, attribute)?))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncSetAttribute(function: SimulatedHandle, attribute: u32, value: i32) -> CudaResultCode {
    call_in_context("cuFuncSetAttribute", |device| device.set_function_attribute(function, attribute, value))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuOccupancyMaxActiveBlocksPerMultiprocessor(
    blocks: OutParam<u32>,
    function: SimulatedHandle,
    threads: u32,
    shared: usize,
) -> CudaResultCode {
    call_in_context("cuOccupancyMaxActiveBlocksPerMultiprocessor", |device| {
        put(blocks, device.occupancy(function, threads, shared)?)
    })
}

/// # Safety
///
/// `arguments` holds a pointer for each of the kernel's parameters, to a value of the parameter's size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuLaunchKernel(
    function: SimulatedHandle,
    grid_x: u32,
    grid_y: u32,
    grid_z: u32,
    block_x: u32,
    block_y: u32,
    block_z: u32,
    shared: u32,
    stream: SimulatedHandle,
    arguments: *const *const u8,
    extra: *const *const u8,
) -> CudaResultCode {
    call_in_context("cuLaunchKernel", |device| {
        if !extra.is_null() {
            return Err(CudaResultCode::NOT_SUPPORTED.with_message("`extra` is not simulated"));
        }
        let geometry =
            SimulatedLaunchGeometry { grid: [grid_x, grid_y, grid_z], block: [block_x, block_y, block_z], shared };
        device.launch(function, geometry, stream, |index, bytes| {
            if arguments.is_null() {
                return Err(null());
            }
            // SAFETY: the caller passes a pointer for each parameter, to as many bytes as the parameter has.
            unsafe { arguments.add(index).read().copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len()) };
            Ok(())
        })
    })
}
