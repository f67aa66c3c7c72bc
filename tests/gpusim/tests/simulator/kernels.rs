//! Tests that the simulator reports a kernel's mistakes: bad accesses, races, divergence and launches past the limits.

use gpusim::{CudaResultCode, SimulatedLaunchGeometry};

use crate::rig::{BODY_LINE, DEFAULT, Rig, assert_status, module, run, shape};

/// Checks that the body `right` runs, and that `wrong` fails with these words.
#[track_caller]
fn rule(threads: u32, right: &str, wrong: &str, words: &str) {
    run(threads, right).unwrap();
    assert_status(run(threads, wrong), words);
}

/// Checks that a body runs with `barrier` between its two parts, and has a race with `weaker` there.
#[track_caller]
fn race(threads: u32, [before, after]: [&str; 2], barrier: &str, weaker: &str, words: &str) {
    let body = |between| format!("st.shared.u32 [%s], 0; bar.sync 0; {before} {between} {after}");
    rule(threads, &body(barrier), &body(weaker), words);
}

#[test]
fn a_fault_names_its_location_and_persists() {
    let mut rig = Rig::new(&[]);
    let body = "mov.u32 %r1, %ctaid.y; mad.lo.u32 %r1, %r1, 100, %t; setp.eq.u32 %p0, %r1, 233; @%p0 trap;";
    let outcome = rig.run(module(89, body), SimulatedLaunchGeometry { grid: [2, 3, 1], ..shape(64) });
    assert_status(outcome, &format!("kernel k, PTX line {BODY_LINE}, block (0,2,0), thread 33: trap"));
    assert_eq!(rig.0.synchronize().unwrap_err().code, CudaResultCode::LAUNCH_FAILED);
    rig.0.reset().unwrap();
    rig.run(module(89, ""), shape(1)).unwrap();
}

#[test]
fn a_seed_chooses_the_order_of_blocks_and_of_warps() {
    // The word that is left is that of the last warp of the last block.
    let body = "mov.u32 %r1, %ctaid.x; mad.lo.u32 %r1, %r1, 1000, %t; st.global.u32 [%buffer], %r1; ret;";
    let last = |seed: &str| {
        let mut rig = Rig::new(&[("GPUSIM_SEED", seed)]);
        let (function, buffer) = (rig.load(module(89, body)).unwrap(), rig.words(1));
        rig.launch(function, SimulatedLaunchGeometry { grid: [3, 1, 1], ..shape(96) }, DEFAULT, buffer).unwrap();
        let word = rig.read(buffer, 1).unwrap()[0];
        (word / 1000, word % 1000 / 32)
    };
    assert_eq!(last(""), (2, 2));
    assert_eq!(last("7"), last("7"));
    assert_eq!(std::collections::HashSet::<_>::from_iter((0..80).map(|seed| last(&seed.to_string()))).len(), 9);
}

#[test]
fn unknown_instructions() {
    assert_status(run(1, "bra over; frobnicate.u32 %r0; over:"), "`frobnicate.u32`: unknown instruction");
    assert_status(run(1, "add.cc.u32 %r0, 1, 2;"), "unknown instruction");
    assert_status(run(1, "add.u32 %r0, %r9, 2;"), "unknown name %r9");
    for (arch, body) in
        [(90, "max.s16x2 %r0, 1, 2;"), (80, "max.f16x2 %r0, 1, 2;"), (80, "fma.rn.relu.f16x2 %r0, 1, 2, 3;")]
    {
        let on = |target| Rig::new(&[("GPUSIM_ARCH", "90")]).run(module(target, body), shape(1));
        on(arch).unwrap();
        assert_status(on(75), &format!("needs sm_{arch}"));
    }
}

#[test]
fn ranges() {
    rule(2, "st.global.u32 [%buffer+4], 0;", "st.global.u32 [%buffer+8], 0;", "out of range, at offset 8 of 8");
    rule(1, "st.shared.u32 [tile+4092], 0;", "st.shared.u32 [tile+4096], 0;", "out of range");
    rule(1, "st.local.u32 [stack+4], 0;", "st.local.u32 [stack+8], 0;", "out of range");
    rule(1, "ld.param.u32 %r0, [buffer+4];", "ld.param.u32 %r0, [buffer+8];", "out of range");
    assert_status(run(1, "st.global.u32 [%buffer+-4], 0;"), "at offset -4");
    assert_status(run(1, "st.u32 [0], 0;"), "not a device address");
    let dynamic = |shared| {
        Rig::new(&[]).run(module(89, "st.shared.u32 [dynamic+16], 0;"), SimulatedLaunchGeometry { shared, ..shape(1) })
    };
    dynamic(20).unwrap();
    assert_status(dynamic(16), "out of range");
}

#[test]
fn misalignment() {
    rule(4, "st.global.u16 [%mine+2], 0;", "st.global.u16 [%mine+1], 0;", "misaligned");
    rule(1, "st.shared.v2.u64 [tile+16], {0, 0};", "st.shared.v2.u64 [tile+8], {0, 0};", "misaligned");
}

#[test]
fn unwritten_memory() {
    for (space, place) in [("global", "%mine"), ("shared", "%s"), ("local", "stack")] {
        let body = |width| format!("st.{space}.u{width} [{place}], 0; ld.{space}.u32 %r0, [{place}];");
        rule(2, &body(32), &body(16), "unwritten memory");
    }
    assert_status(run(1, "red.global.add.u32 [%mine], 1;"), "unwritten memory");
    assert_status(run(1, "red.shared.add.u32 [%s], 1;"), "unwritten memory");
    let inherited =
        "mov.u32 %r1, %ctaid.x; setp.eq.u32 %p0, %r1, 0; @%p0 st.shared.u32 [%s], 0; ld.shared.u32 %r0, [%s];";
    let outcome = Rig::new(&[]).run(module(89, inherited), SimulatedLaunchGeometry { grid: [2, 1, 1], ..shape(1) });
    assert_status(outcome, "block (1,0,0), thread 0: shared read");
}

#[test]
fn shared_races() {
    let (block, warp) = ("bar.sync 0;", "bar.warp.sync -1;");
    let write = "st.shared.u32 [%s], 1;";
    let read_near = "xor.b32 %r1, %s, 4; ld.shared.u32 %r0, [%r1];";
    let read_far = "xor.b32 %r1, %s, 128; ld.shared.u32 %r0, [%r1];";
    race(32, [write, read_near], warp, "", "race with the write by thread 1");
    race(32, [read_near, write], warp, "", "race with the read by thread 1");
    race(64, [write, read_far], block, warp, "race with the read by thread 0");
    race(32, [write, "xor.b32 %r1, %s, 4; st.shared.u8 [%r1+3], 1;"], warp, "", "race with the write");
    let last_writes = "setp.eq.u32 %p0, %t, 63; @%p0 st.shared.u32 [tile], 1;";
    race(64, ["ld.shared.u32 %r0, [tile];", last_writes], block, warp, "race with the read by thread 0");
    race(64, ["red.shared.add.u32 [tile], 1;", "ld.shared.u32 %r0, [tile];"], block, "", "race with the atomic");
    let halves = "and.b32 %r2, %t, 16; shl.b32 %r2, 0xffff, %r2; bar.warp.sync %r2;";
    race(32, [write, read_near], halves, "", "race");
    race(32, [write, "xor.b32 %r1, %s, 64; ld.shared.u32 %r0, [%r1];"], warp, halves, "race");
}

#[test]
fn threads_may_share_a_word_by_bytes() {
    let body =
        |barrier| format!("add.u32 %r1, tile, %t; st.shared.u8 [%r1], %t; {barrier} ld.shared.u32 %r0, [tile+4];");
    assert_eq!(run(8, &body("bar.sync 0;")).unwrap(), [0x0706_0504; 8]);
    assert_status(run(8, &body("")), "race");
}

#[test]
fn divergence() {
    let split = |threads, rest: &str| run(64, &format!("setp.ge.u32 %p0, %t, {threads}; {rest}"));
    for threads in [7, 32] {
        assert_status(split(threads, "@%p0 ret; bar.sync 0;"), "divergent barrier: this thread has exited");
        assert_status(split(threads, "@%p0 bar.sync 0; @!%p0 bar.sync 0;"), "divergent barrier: this thread waits");
    }
    let shuffle = |lane, mask| split(16, &format!("@!%p0 shfl.sync.idx.b32 %r0, %t, {lane}, 31, {mask};"));
    shuffle(0, "0xffff").unwrap();
    assert_status(shuffle(0, "0x1ffff"), "thread 16: divergent shuffle");
    assert_status(shuffle(0, "0x7fff"), "not in its mask");
    assert_status(shuffle(16, "0xffff"), "reads lane 16");
    assert_status(split(1, "selp.b32 %r1, -1, 3, %p0; bar.warp.sync %r1;"), "divergent warp barrier");
}

#[test]
fn runaway() {
    let count = |limit| {
        let body =
            format!("mov.u32 %r0, 0; again: add.u32 %r0, %r0, 1; setp.lt.u32 %p0, %r0, {limit}; @%p0 bra again;");
        Rig::new(&[("GPUSIM_BUDGET", "1000")]).run(module(89, &body), shape(1))
    };
    assert_eq!(count(300).unwrap(), [300]);
    assert_status(count(400), "runaway kernel");
}

#[test]
fn launch_limits() {
    let launch = |shape| Rig::new(&[]).run(module(89, ""), shape);
    launch(SimulatedLaunchGeometry { shared: 44 << 10, ..shape(1024) }).unwrap();
    for shape in [
        shape(1025),
        SimulatedLaunchGeometry { block: [64, 32, 1], ..shape(1) },
        SimulatedLaunchGeometry { grid: [0, 1, 1], ..shape(1) },
        SimulatedLaunchGeometry { grid: [1, 65536, 1], ..shape(1) },
        SimulatedLaunchGeometry { shared: (44 << 10) + 1, ..shape(1) },
    ] {
        assert_status(launch(shape), "launch past the limits");
    }
    let bounded = module(89, "").replace("buffer) {", "buffer) .maxntid 64, 1, 1 {");
    assert_status(Rig::new(&[]).run(bounded, shape(65)), "64 threads");
}

#[test]
fn shared_memory_opt_in() {
    for (arch, kib) in [("75", 64), ("80", 163), ("89", 99), ("90", 227)] {
        let mut rig = Rig::new(&[("GPUSIM_ARCH", arch)]);
        let (function, buffer) = (rig.load(module(75, "")).unwrap(), rig.words(1));
        let dynamic = (kib - 4) << 10;
        assert_status(rig.0.set_function_attribute(function, 8, dynamic + 1), "cannot be");
        rig.0.set_function_attribute(function, 8, dynamic).unwrap();
        rig.launch(function, SimulatedLaunchGeometry { shared: dynamic as u32, ..shape(1) }, DEFAULT, buffer).unwrap();
        rig.0.synchronize().unwrap();
    }
}
