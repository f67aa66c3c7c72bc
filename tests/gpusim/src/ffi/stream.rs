//! The exported functions for streams and events.

use super::{OutParam, call, call_in_context, driver, put};
use crate::{CudaResultCode, SimulatedHandle};

const NON_BLOCKING: u32 = 1;

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreate(stream: OutParam<SimulatedHandle>, flags: u32) -> CudaResultCode {
    call_in_context("cuStreamCreate", |device| put(stream, device.create_stream(flags & NON_BLOCKING == 0)))
}

/// The priority is ignored: it is only a hint, and guarantees no order.
#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreateWithPriority(
    stream: OutParam<SimulatedHandle>,
    flags: u32,
    _priority: i32,
) -> CudaResultCode {
    cuStreamCreate(stream, flags)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamDestroy_v2(stream: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuStreamDestroy", |device| device.destroy_stream(stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamSynchronize(stream: SimulatedHandle) -> CudaResultCode {
    call("cuStreamSynchronize", |driver| {
        let current = driver::current()?;
        driver.wait_while(current, |device| device.stream_is_held(stream))?;
        driver.with_device(current, |device| device.synchronize_stream(stream))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamWaitEvent(stream: SimulatedHandle, event: SimulatedHandle, _flags: u32) -> CudaResultCode {
    call("cuStreamWaitEvent", |driver| {
        let current = driver::current()?;
        if driver.drops_wait() {
            Ok(())
        } else if event.device() == current {
            driver.with_device(current, |device| device.wait_event(stream, event))
        } else {
            // Clocks do not span devices, so the other device's work runs now.
            driver.with_device(event.device(), |device| device.synchronize_event(event))
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventCreate(event: OutParam<SimulatedHandle>, _flags: u32) -> CudaResultCode {
    call_in_context("cuEventCreate", |device| put(event, device.create_event()))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventDestroy_v2(event: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuEventDestroy", |device| device.destroy_event(event))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventRecord(event: SimulatedHandle, stream: SimulatedHandle) -> CudaResultCode {
    call_in_context("cuEventRecord", |device| device.record_event(event, stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventSynchronize(event: SimulatedHandle) -> CudaResultCode {
    call("cuEventSynchronize", |driver| {
        driver.wait_while(event.device(), |device| device.event_is_held(event))?;
        driver.with_device(event.device(), |device| device.synchronize_event(event))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventQuery(event: SimulatedHandle) -> CudaResultCode {
    call("cuEventQuery", |driver| driver.with_device(event.device(), |device| device.query_event(event)))
}
