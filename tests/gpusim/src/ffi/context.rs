//! The exported functions for initialisation, error names, devices and primary contexts. A context's handle is its
//! device's ordinal plus one.

use std::ffi::{CStr, c_char};

use super::driver::{self, CURRENT};
use super::{OutParam, call, call_in_context, call_uninitialised, null, put};
use crate::{CudaResultCode, SimulatedDevice};

#[unsafe(no_mangle)]
pub extern "C" fn cuInit(flags: u32) -> CudaResultCode {
    call_uninitialised("cuInit", |driver| {
        if flags == 0 {
            driver.initialise()
        } else {
            Err(CudaResultCode::INVALID_VALUE.with_message("flags must be 0"))
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDriverGetVersion(version: OutParam<u32>) -> CudaResultCode {
    call_uninitialised("cuDriverGetVersion", |driver| put(version, driver.settings.driver))
}

fn put_text(out: OutParam<*const c_char>, text: Option<&'static CStr>) -> CudaResultCode {
    match (put(out, text.map_or(std::ptr::null(), CStr::as_ptr)), text) {
        (Ok(()), Some(_)) => CudaResultCode::SUCCESS,
        _ => CudaResultCode::INVALID_VALUE,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuGetErrorName(code: CudaResultCode, name: OutParam<*const c_char>) -> CudaResultCode {
    put_text(name, code.describe().map(|(name, _)| name))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuGetErrorString(code: CudaResultCode, text: OutParam<*const c_char>) -> CudaResultCode {
    put_text(text, code.describe().map(|(_, text)| text))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetCount(count: OutParam<u32>) -> CudaResultCode {
    call("cuDeviceGetCount", |driver| put(count, driver.settings.devices.len() as u32))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGet(device: OutParam<u32>, ordinal: u32) -> CudaResultCode {
    call("cuDeviceGet", |driver| driver.arch(ordinal as usize).and_then(|_| put(device, ordinal)))
}

/// # Safety
///
/// `name` has room for `length` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuDeviceGetName(name: *mut u8, length: i32, device: u32) -> CudaResultCode {
    call("cuDeviceGetName", |driver| {
        let mut text = format!("gpusim sm_{} (simulated)", driver.arch(device as usize)?.number).into_bytes();
        if name.is_null() || length <= 0 {
            return Err(null());
        }
        text.truncate(length as usize - 1);
        text.push(0);
        // SAFETY: the caller has room for `length` bytes, and the text is no longer.
        unsafe { name.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetUuid(uuid: OutParam<[u8; 16]>, device: u32) -> CudaResultCode {
    call("cuDeviceGetUuid", |driver| {
        driver.arch(device as usize)?;
        let mut bytes = *b"gpusim device # ";
        bytes[15] = device as u8;
        put(uuid, bytes)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetUuid_v2(uuid: OutParam<[u8; 16]>, device: u32) -> CudaResultCode {
    cuDeviceGetUuid(uuid, device)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetAttribute(value: OutParam<u32>, attribute: u32, device: u32) -> CudaResultCode {
    call("cuDeviceGetAttribute", |driver| {
        let known = driver.arch(device as usize)?.attribute(attribute, device as usize);
        put(
            value,
            known.ok_or_else(|| {
                CudaResultCode::NOT_SUPPORTED.with_message(format!("attribute {attribute} is not simulated"))
            })?,
        )
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceTotalMem_v2(bytes: OutParam<usize>, device: u32) -> CudaResultCode {
    call("cuDeviceTotalMem", |driver| driver.arch(device as usize).and_then(|_| put(bytes, driver.settings.memory)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxRetain(context: OutParam<usize>, device: u32) -> CudaResultCode {
    call("cuDevicePrimaryCtxRetain", |driver| {
        let mut state = driver.context(device as usize)?;
        driver.check_alive()?;
        put(context, device as usize + 1)?;
        state.retained += 1;
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxRelease_v2(device: u32) -> CudaResultCode {
    call("cuDevicePrimaryCtxRelease", |driver| {
        let mut context = driver.context(device as usize)?;
        context.retained = context
            .retained
            .checked_sub(1)
            .ok_or_else(|| CudaResultCode::INVALID_CONTEXT.with_message("the context is not retained"))?;
        if context.retained == 0 { context.device.reset() } else { Ok(()) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDevicePrimaryCtxReset_v2(device: u32) -> CudaResultCode {
    call("cuDevicePrimaryCtxReset", |driver| driver.context(device as usize)?.device.reset())
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxSetCurrent(context: usize) -> CudaResultCode {
    call("cuCtxSetCurrent", |driver| {
        if context > driver.settings.devices.len() {
            return Err(CudaResultCode::INVALID_CONTEXT.with_message("no such context"));
        }
        CURRENT.set(context.checked_sub(1));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxGetCurrent(context: OutParam<usize>) -> CudaResultCode {
    call("cuCtxGetCurrent", |_| put(context, CURRENT.get().map_or(0, |ordinal| ordinal + 1)))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxGetDevice(device: OutParam<u32>) -> CudaResultCode {
    call("cuCtxGetDevice", |_| put(device, driver::current()? as u32))
}

/// The flags choose how the host waits, which makes no difference here.
#[unsafe(no_mangle)]
pub extern "C" fn cuCtxSetFlags(_flags: u32) -> CudaResultCode {
    call_in_context("cuCtxSetFlags", |_| Ok(()))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuCtxSynchronize() -> CudaResultCode {
    call_in_context("cuCtxSynchronize", SimulatedDevice::synchronize)
}
