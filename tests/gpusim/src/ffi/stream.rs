//! Streams and events.

use super::{Out, call, call_in_context, driver, put};
use crate::{Code, Handle};

const NON_BLOCKING: u32 = 1;

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreate(stream: Out<Handle>, flags: u32) -> Code {
    call_in_context("cuStreamCreate", |device| put(stream, device.create_stream(flags & NON_BLOCKING == 0)))
}

/// A priority is only a hint, and gives no order.
#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreateWithPriority(stream: Out<Handle>, flags: u32, _priority: i32) -> Code {
    cuStreamCreate(stream, flags)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamDestroy_v2(stream: Handle) -> Code {
    call_in_context("cuStreamDestroy", |device| device.destroy_stream(stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamSynchronize(stream: Handle) -> Code {
    call("cuStreamSynchronize", |driver| {
        let current = driver::current()?;
        driver.wait_while(current, |device| device.stream_is_held(stream))?;
        driver.with_device(current, |device| device.synchronize_stream(stream))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamWaitEvent(stream: Handle, event: Handle, _flags: u32) -> Code {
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
pub extern "C" fn cuEventCreate(event: Out<Handle>, _flags: u32) -> Code {
    call_in_context("cuEventCreate", |device| put(event, device.create_event()))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventDestroy_v2(event: Handle) -> Code {
    call_in_context("cuEventDestroy", |device| device.destroy_event(event))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventRecord(event: Handle, stream: Handle) -> Code {
    call_in_context("cuEventRecord", |device| device.record_event(event, stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventSynchronize(event: Handle) -> Code {
    call("cuEventSynchronize", |driver| {
        driver.wait_while(event.device(), |device| device.event_is_held(event))?;
        driver.with_device(event.device(), |device| device.synchronize_event(event))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventQuery(event: Handle) -> Code {
    call("cuEventQuery", |driver| driver.with_device(event.device(), |device| device.query_event(event)))
}
