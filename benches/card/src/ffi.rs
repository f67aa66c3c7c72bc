//! The CUDA driver functions that swoop calls, exported under their C names. They always succeed.
//!
//! # Safety
//!
//! Each function requires of its pointers what `cuda.h` does. A context's handle is its GPU's ordinal plus one. The
//! handle of a stream, an event or a function is its index plus one.

use std::cell::Cell;
use std::collections::HashMap;
use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::sync::{LazyLock, Mutex};

use crate::clock::{self, clock};
use crate::spec::SPEC;
use crate::timeline::ModeledOperation;
use crate::{launch, memory};

/// A pointer through which a function returns a value.
type OutParam<'a, T> = &'a mut MaybeUninit<T>;

/// `CU_EVENT_BLOCKING_SYNC`: a thread that waits for the event sleeps, and does not spin.
const BLOCKING_SYNC: u32 = 1;

thread_local! {
    /// The handle of this thread's current context; 0 if there is none.
    static CONTEXT: Cell<usize> = const { Cell::new(0) };
}

/// For each CUDA event: the wake-up delay of a thread that waits for it, and the mark that was last recorded.
static EVENTS: Mutex<Vec<(f64, Option<u64>)>> = Mutex::new(Vec::new());
/// The kernel's name for each function handle.
static FUNCTIONS: Mutex<Vec<String>> = Mutex::new(Vec::new());
/// The pinned host buffers, by address.
static PINNED: LazyLock<Mutex<HashMap<usize, Vec<u8>>>> = LazyLock::new(Mutex::default);

/// Defines C functions that run their body, discard its value and return `CUDA_SUCCESS`.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) -> u32 {
            $body;
            0
        }
    )*};
}

/// Puts an operation on the stream with this handle, and logs it as `event` and `size`.
fn enqueue(stream: usize, operation: ModeledOperation, event: &str, size: f64) {
    let mut clock = clock();
    let time = clock.spend(SPEC.call);
    clock.timeline.enqueue(stream - 1, time, operation);
    clock.log_event(event, size);
}

/// Enqueues a mark on the stream with this index, which is its handle less one.
fn mark(stream: usize) -> u64 {
    let mut clock = clock();
    let time = clock.spend(0.0);
    clock.timeline.mark(stream, time)
}

/// Waits for all streams of the current context.
fn synchronize() {
    let streams = clock().timeline.busy_streams(CONTEXT.get() - 1);
    Vec::from_iter(streams.into_iter().map(mark)).into_iter().for_each(|mark| clock::wait(mark, SPEC.spin));
}

/// Appends a value, and returns its handle.
fn push<T>(list: &Mutex<Vec<T>>, value: T) -> usize {
    let mut list = list.lock().unwrap();
    list.push(value);
    list.len()
}

export! {
    fn cuInit(_flags: u32) {}
    fn cuDriverGetVersion(version: OutParam<u32>) { version.write(13000) }
    fn cuDeviceGetCount(count: OutParam<u32>) { count.write(SPEC.gpus as u32) }
    fn cuDeviceGet(device: OutParam<u32>, ordinal: u32) { device.write(ordinal) }
    fn cuDeviceGetName(name: OutParam<[u8; 8]>, _length: i32, _device: u32) { name.write(*b"a model\0") }
    fn cuDeviceGetAttribute(value: OutParam<u32>, attribute: u32, _device: u32) {
        value.write(match attribute {
            13 => (SPEC.hertz / 1e3) as u32,
            16 => SPEC.processors as u32,
            75 => SPEC.arch / 10,
            76 => SPEC.arch % 10,
            _ => 0,
        })
    }
    fn cuDevicePrimaryCtxRetain(context: OutParam<usize>, device: u32) { context.write(device as usize + 1) }
    fn cuDevicePrimaryCtxRelease_v2(_device: u32) {}
    fn cuCtxGetCurrent(context: OutParam<usize>) { context.write(CONTEXT.get()) }
    fn cuCtxSetCurrent(context: usize) { CONTEXT.set(context) }
    fn cuCtxSynchronize() { synchronize() }

    fn cuModuleLoadData(module: OutParam<usize>, _image: usize) { module.write(1) }
    fn cuModuleUnload(_module: usize) {}
    fn cuModuleGetFunction(function: OutParam<usize>, _module: usize, name: *const c_char) {
        // SAFETY: the caller passes a C string.
        function.write(push(&FUNCTIONS, unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned()))
    }
    fn cuLaunchKernel(
        function: usize, blocks: u32, _y: u32, _z: u32, threads: u32, _v: u32, _w: u32, _shared: u32, stream: usize,
        arguments: &&launch::ModeledLaunchArgs, _extra: usize
    ) {
        let name = FUNCTIONS.lock().unwrap()[function - 1].clone();
        let (blocks, share) = launch::run(&name, blocks as usize, threads as usize, arguments);
        let work = blocks.iter().map(|block| block.work).sum::<f64>() / SPEC.processors as f64;
        enqueue(stream, ModeledOperation::Kernel { blocks: blocks.into(), share }, &name, work)
    }

    fn cuMemGetInfo_v2(free: OutParam<usize>, total: OutParam<usize>) { (free.write(SPEC.memory), total.write(SPEC.memory)) }
    fn cuMemAlloc_v2(address: OutParam<u64>, _bytes: usize) {
        clock().spend(SPEC.allocation);
        address.write(memory::allocate())
    }
    fn cuMemFree_v2(address: u64) {
        synchronize();
        memory::free(address)
    }
    fn cuMemHostAlloc(start: OutParam<*mut u8>, bytes: usize, _flags: u32) {
        clock().spend(SPEC.allocation);
        let mut bytes = vec![0; bytes];
        PINNED.lock().unwrap().insert(start.write(bytes.as_mut_ptr()).addr(), bytes)
    }
    fn cuMemFreeHost(start: usize) { PINNED.lock().unwrap().remove(&start) }
    fn cuMemcpyHtoDAsync_v2(to: u64, from: *const u8, bytes: usize, stream: usize) {
        // SAFETY: the caller has this many bytes there.
        memory::write(to, unsafe { std::slice::from_raw_parts(from, bytes) });
        enqueue(stream, ModeledOperation::Copy { is_upload: true, bytes }, "upload", bytes as f64)
    }
    fn cuMemcpyDtoHAsync_v2(to: *mut u8, from: u64, bytes: usize, stream: usize) {
        // SAFETY: the caller has room for this many bytes there.
        unsafe { to.copy_from_nonoverlapping(memory::read::<u8>(from, bytes).as_ptr(), bytes) };
        enqueue(stream, ModeledOperation::Copy { is_upload: false, bytes }, "download", bytes as f64)
    }

    fn cuStreamCreate(stream: OutParam<usize>, _flags: u32) {
        stream.write(clock().timeline.stream(CONTEXT.get() - 1, 0) + 1)
    }
    fn cuStreamCreateWithPriority(stream: OutParam<usize>, _flags: u32, priority: i32) {
        stream.write(clock().timeline.stream(CONTEXT.get() - 1, priority) + 1)
    }
    fn cuStreamDestroy_v2(_stream: usize) {}
    fn cuStreamSynchronize(stream: usize) { clock::wait(mark(stream - 1), SPEC.spin) }
    fn cuStreamWaitEvent(stream: usize, event: usize, _flags: u32) {
        let (_, mark) = EVENTS.lock().unwrap()[event - 1];
        mark.inspect(|&mark| enqueue(stream, ModeledOperation::Await(mark), "await", 1.0))
    }
    fn cuEventCreate(event: OutParam<usize>, flags: u32) {
        event.write(push(&EVENTS, (if flags & BLOCKING_SYNC == 0 { SPEC.spin } else { SPEC.sleep }, None)))
    }
    fn cuEventDestroy_v2(_event: usize) {}
    fn cuEventRecord(event: usize, stream: usize) {
        let mark = mark(stream - 1);
        EVENTS.lock().unwrap()[event - 1].1.replace(mark)
    }
    fn cuEventSynchronize(event: usize) {
        let (delay, mark) = EVENTS.lock().unwrap()[event - 1];
        mark.inspect(|&mark| clock::wait(mark, delay))
    }
}
