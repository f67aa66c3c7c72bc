//! Tests of device memory, and of the order of work on streams.

use gpusim::{CudaResultCode, Result, SimulatedDevice, SimulatedHandle};

use crate::rig::{DEFAULT, Rig, assert_status, module, settings, shape};

fn two_streams() -> (Rig, [SimulatedHandle; 2]) {
    let mut rig = Rig::new(&[]);
    let streams = [(); 2].map(|()| rig.0.create_stream(false));
    (rig, streams)
}

fn order(rig: &mut Rig, first: SimulatedHandle, then: SimulatedHandle) {
    let event = rig.0.create_event();
    rig.0.record_event(event, first).unwrap();
    rig.0.wait_event(then, event).unwrap();
}

#[test]
fn work_runs_only_when_it_is_waited_for() {
    let (mut rig, [a, b]) = two_streams();
    let (buffer, event) = (rig.words(1), rig.0.create_event());
    rig.upload(a, buffer, &[7]);
    let early = rig.download(a, buffer, 1);
    rig.0.record_event(event, a).unwrap();
    let late = rig.download(a, buffer, 1);
    rig.0.synchronize_stream(b).unwrap();
    assert_eq!(rig.0.query_event(event).unwrap_err().code, CudaResultCode::NOT_READY);
    assert!(early.try_recv().is_err());
    rig.0.query_event(event).unwrap();
    assert_eq!(early.try_recv().unwrap(), [7]);
    assert!(late.try_recv().is_err());
    rig.0.destroy_stream(a).unwrap();
    rig.0.synchronize().unwrap();
    assert_eq!(late.try_recv().unwrap(), [7]);
}

#[test]
fn a_held_kernel_ends_only_when_its_file_exists() {
    let file = format!("{}/held-{}", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    let mut rig = Rig::new(&[("GPUSIM_HOLD", &format!("2:{file}"))]);
    let kernel = rig.load(module(89, "mov.u32 %r0, 7;")).unwrap();
    let [first, held, third] = [(); 3].map(|()| {
        let (stream, buffer, event) = (rig.0.create_stream(false), rig.words(1), rig.0.create_event());
        rig.launch(kernel, shape(1), stream, buffer).unwrap();
        rig.0.record_event(event, stream).unwrap();
        event
    });
    let mut ends = |event| (0..5).any(|_| rig.0.query_event(event).is_ok());
    assert_eq!([first, held, third].map(&mut ends), [true, false, true]);
    std::fs::write(&file, "").unwrap();
    assert!(ends(held));
    std::fs::remove_file(file).unwrap();
}

/// Uploads to a buffer, has a kernel on another stream read it, and uploads to it again.
fn pipeline(kernel_waits: bool, upload_waits: bool) -> Result<()> {
    let (mut rig, [copy, compute]) = two_streams();
    let (reader, buffer) = (rig.load(module(89, "ld.global.u32 %r0, [%mine]; ret;"))?, rig.words(1));
    rig.upload(copy, buffer, &[0]);
    rig.0.synchronize()?;
    rig.upload(copy, buffer, &[1]);
    if kernel_waits {
        order(&mut rig, copy, compute);
    }
    rig.launch(reader, shape(1), compute, buffer)?;
    if upload_waits {
        order(&mut rig, compute, copy);
    }
    rig.upload(copy, buffer, &[2]);
    rig.0.synchronize_stream(copy)?;
    rig.0.synchronize_stream(compute)
}

#[test]
fn races_between_streams() {
    pipeline(true, true).unwrap();
    assert_status(pipeline(false, true), "nothing orders the write by upload");
    assert_status(pipeline(true, false), "nothing orders the read by launch of k");
}

#[test]
fn separate_bytes_and_shared_reads_are_no_race() {
    let (mut rig, [a, b]) = two_streams();
    let buffer = rig.words(2);
    rig.upload(a, buffer, &[1]);
    rig.upload(b, buffer + 4, &[2]);
    rig.0.synchronize().unwrap();
    let _both = rig.download(a, buffer, 2);
    assert_eq!(rig.read(buffer, 2).unwrap(), [1, 2]);
}

#[test]
fn only_blocking_streams_are_ordered_with_the_default_one() {
    let read_after = |blocking| {
        let mut rig = Rig::new(&[]);
        let (stream, buffer) = (rig.0.create_stream(blocking), rig.words(1));
        rig.upload(stream, buffer, &[1]);
        rig.read(buffer, 1)
    };
    assert_eq!(read_after(true).unwrap(), [1]);
    assert_status(read_after(false), "unwritten memory");
}

#[test]
fn allocation_and_freeing_are_stream_work() {
    let lend = |after_allocation, before_free| {
        let (mut rig, [owner, user]) = two_streams();
        let buffer = rig.0.allocate(4, Some(owner))?;
        if after_allocation {
            order(&mut rig, owner, user);
        }
        rig.upload(user, buffer, &[1]);
        if before_free {
            order(&mut rig, user, owner);
        }
        rig.0.free(buffer, Some(owner))?;
        rig.0.synchronize_stream(user)?;
        rig.0.reset()
    };
    lend(true, true).unwrap();
    assert_status(lend(false, true), "not ordered after the stream that allocates it");
    assert_status(lend(true, false), "nothing orders the write by free");
}

#[test]
fn freed_memory() {
    let mut rig = Rig::new(&[("GPUSIM_MEMORY", "100")]);
    let buffer = rig.words(25);
    assert_eq!(rig.0.allocate(1, None).unwrap_err().code, CudaResultCode::OUT_OF_MEMORY);
    rig.upload(DEFAULT, buffer, &[1]);
    rig.0.free(buffer, None).unwrap();
    assert_eq!(rig.0.free_memory(), 100);
    assert_status(rig.0.free(buffer, None), "no live allocation");
    assert_status(rig.read(buffer, 1), "freed memory");
}

#[test]
fn what_belongs_to_another_device() {
    let settings = settings(&[("GPUSIM_DEVICES", "2")]).unwrap();
    let [mut first, mut second] = [0, 1].map(|ordinal| Rig(SimulatedDevice::new(ordinal, &settings).unwrap()));
    assert_status(second.0.synchronize_stream(first.0.create_stream(false)), "no stream of the current context");
    assert_status(second.read(first.words(1), 1), "another device's memory");
}
