//! Tests of the exported C functions. Their state belongs to the process, so each test runs its body in a child.

use std::ffi::CString;
use std::mem::MaybeUninit;
use std::process::Command;
use std::ptr::null;

use gpusim::ffi::*;
use gpusim::{CudaResultCode, SimulatedHandle};

use crate::rig::{DEFAULT, module};

/// Runs `body` in a child process with these variables, and checks that it passes and reports just `expected`.
fn isolated(variables: &[(&str, &str)], expected: &[&str], body: impl FnOnce()) {
    const CHILD: &str = "GPUSIM_TEST_CHILD";
    if std::env::var_os(CHILD).is_some() {
        return body();
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", std::thread::current().name().unwrap()]).env(CHILD, "1").envs(variables.iter().copied());
    let output = command.output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(stdout.contains("1 passed"), "{stdout}{stderr}");
    assert_eq!(stderr.lines().count(), expected.len(), "{stderr}");
    for (line, start) in stderr.lines().zip(expected) {
        assert!(line.starts_with(&format!("gpusim: {start}")), "{line}");
    }
}

#[track_caller]
fn ok(code: CudaResultCode) {
    assert_eq!(code, CudaResultCode::SUCCESS);
}

#[track_caller]
fn get<T>(function: impl FnOnce(OutParam<T>) -> CudaResultCode) -> T {
    let mut value = MaybeUninit::uninit();
    ok(function(Some(&mut value)));
    // SAFETY: a function that succeeds has written its result.
    unsafe { value.assume_init() }
}

/// Makes device 0's context current. This takes three driver calls, which `GPUSIM_FAIL` counts.
fn start() {
    ok(cuInit(0));
    ok(cuCtxSetCurrent(get(|out| cuDevicePrimaryCtxRetain(out, 0))));
}

fn read(address: u64, stream: SimulatedHandle) -> u32 {
    let mut word = [0; 4];
    // SAFETY: the target has four bytes.
    ok(unsafe { cuMemcpyDtoHAsync_v2(word.as_mut_ptr(), address, 4, stream) });
    u32::from_le_bytes(word)
}

#[test]
fn a_launch() {
    isolated(&[], &[], || {
        start();
        let text = CString::new(module(89, "ld.global.u32 %r0, [%mine]; add.u32 %r0, %r0, %t;")).unwrap();
        let buffer = get(|out| cuMemAlloc_v2(out, 8));
        ok(cuMemsetD32_v2(buffer, 1000, 2));
        // SAFETY: the strings end in zeros, and the kernel's one parameter is an address.
        unsafe {
            let module = get(|out| cuModuleLoadData(out, text.as_ptr().cast()));
            let function = get(|out| cuModuleGetFunction(out, module, c"k".as_ptr()));
            let arguments = [(&raw const buffer).cast()];
            ok(cuLaunchKernel(function, 1, 1, 1, 2, 1, 1, 0, DEFAULT, arguments.as_ptr(), null()));
        }
        assert_eq!(read(buffer + 4, DEFAULT), 1001);
    });
}

#[test]
fn pinned_memory_is_read_late_and_pageable_memory_at_once() {
    isolated(&[], &[], || {
        start();
        let (buffer, mut pageable) = (get(|out| cuMemAlloc_v2(out, 4)), [0; 4]);
        for (host, expected) in
            [(get(|out| cuMemHostAlloc(out, 4, 0)), 0x0202_0202), (pageable.as_mut_ptr(), 0x0101_0101)]
        {
            // SAFETY: both buffers have four bytes.
            unsafe {
                host.write_bytes(1, 4);
                ok(cuMemcpyHtoDAsync_v2(buffer, host, 4, DEFAULT));
                host.write_bytes(2, 4);
            }
            assert_eq!(read(buffer, DEFAULT), expected);
        }
    });
}

#[test]
fn calls_need_initialisation_and_a_context() {
    isolated(
        &[],
        &["cuCtxSynchronize: cuInit has not", "cuCtxSynchronize: this thread has no current context"],
        || {
            assert_eq!(cuCtxSynchronize(), CudaResultCode::NOT_INITIALIZED);
            start();
            ok(cuCtxSynchronize());
            assert_eq!(std::thread::spawn(|| cuCtxSynchronize()).join().unwrap(), CudaResultCode::INVALID_CONTEXT);
        },
    );
}

#[test]
fn no_devices() {
    isolated(&[("GPUSIM_DEVICES", "0")], &[], || assert_eq!(cuInit(0), CudaResultCode::NO_DEVICE));
}

#[test]
fn an_architecture_for_each_device() {
    isolated(&[("GPUSIM_ARCH", "75,120")], &[], || {
        start();
        assert_eq!(get(|out| cuDeviceGetCount(out)), 2);
        assert_eq!([0, 1].map(|device| get(|out| cuDeviceGetAttribute(out, 75, device))), [7, 12]);
    });
}

#[test]
fn the_nth_call_fails_once() {
    isolated(&[("GPUSIM_FAIL", "4")], &["injected error 2 into cuMemAlloc"], || {
        start();
        assert_eq!(cuMemAlloc_v2(Some(&mut MaybeUninit::uninit()), 4), CudaResultCode::OUT_OF_MEMORY);
        get(|out| cuMemAlloc_v2(out, 4));
    });
}

#[test]
fn a_fatal_fault_sticks_for_the_process_on_every_device() {
    isolated(&[("GPUSIM_FAIL", "cuCtxSynchronize:2:700"), ("GPUSIM_DEVICES", "2")], &["injected error 700"], || {
        start();
        let other = get(|out| cuDevicePrimaryCtxRetain(out, 1));
        ok(cuCtxSynchronize());
        assert_eq!(cuCtxSynchronize(), CudaResultCode::ILLEGAL_ADDRESS);
        ok(cuDevicePrimaryCtxReset_v2(0));
        assert_eq!(cuCtxSynchronize(), CudaResultCode::ILLEGAL_ADDRESS);
        ok(cuDevicePrimaryCtxRelease_v2(0));
        assert_eq!(cuDevicePrimaryCtxRetain(Some(&mut MaybeUninit::uninit()), 0), CudaResultCode::ILLEGAL_ADDRESS);
        ok(cuCtxSetCurrent(other));
        assert_eq!(cuCtxSynchronize(), CudaResultCode::ILLEGAL_ADDRESS);
    });
}

#[test]
fn a_dropped_wait_is_caught() {
    isolated(&[("GPUSIM_DROP_WAIT", "2")], &["dropped", "cuCtxSynchronize: device 0: race between streams"], || {
        start();
        let [a, b] = [(); 2].map(|()| get(|out| cuStreamCreate(out, 1)));
        let (buffer, event) = (get(|out| cuMemAlloc_v2(out, 4)), get(|out| cuEventCreate(out, 0)));
        for expected in [CudaResultCode::SUCCESS, CudaResultCode::LAUNCH_FAILED] {
            ok(cuMemsetD8Async(buffer, 1, 4, a));
            ok(cuEventRecord(event, a));
            ok(cuStreamWaitEvent(b, event, 0));
            ok(cuMemsetD8Async(buffer, 2, 4, b));
            assert_eq!(cuCtxSynchronize(), expected);
        }
    });
}
