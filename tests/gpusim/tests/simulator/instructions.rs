//! Tests of what instructions compute. The expected values are worked out from the definitions in the PTX manual.

use crate::rig::run;

#[track_caller]
fn check(cases: &[(&str, u32)]) {
    for (body, expected) in cases {
        let found = run(1, &format!("{body};")).unwrap_or_else(|error| panic!("{body}: {error:?}"))[0];
        assert_eq!(found, *expected, "{body}: found {found:#x}");
    }
}

#[track_caller]
fn check_lanes(threads: u32, body: &str, expected: impl Fn(u32) -> u32) {
    assert_eq!(run(threads, body).unwrap(), (0..threads).map(expected).collect::<Vec<_>>(), "{body}");
}

#[test]
fn integer_arithmetic() {
    check(&[
        ("add.s32 %r0, 0x7fffffff, 1", 0x8000_0000),
        ("add.sat.s32 %r0, 0x7fffffff, 1", 0x7FFF_FFFF),
        ("sub.u32 %r0, 1, 2", u32::MAX),
        ("mad.lo.s32 %r0, -3, 5, 20", 5),
        ("mul.hi.s32 %r0, -2, 3", u32::MAX),
        ("mul.hi.u32 %r0, -2, 3", 2),
        ("mul.wide.s16 %r0, 0xffff, 2", -2_i32 as u32),
        ("mul.wide.u32 %d0, -1, -1; mov.b64 {%r1, %r0}, %d0", 0xFFFF_FFFE),
        ("mul.hi.u64 %d0, -1, -1; cvt.u32.u64 %r0, %d0", 0xFFFF_FFFE),
        ("mul24.lo.s32 %r0, 0x01ffffff, 2", -2_i32 as u32),
        ("add.s64 %d0, 0xffffffff, 1; mov.b64 {_, %r0}, %d0", 1),
        ("div.s32 %r0, -7, 2", -3_i32 as u32),
        ("rem.s32 %r0, -7, 2", u32::MAX),
        ("div.u32 %r0, -7, 2", 0x7FFF_FFFC),
        ("min.s32 %r0, -1, 1", u32::MAX),
        ("min.u32 %r0, -1, 1", 1),
        ("add.s16 %h0, 0x7fff, 1; max.s16 %h0, %h0, 5; cvt.u32.u16 %r0, %h0", 5),
        ("abs.s32 %r0, -4", 4),
        ("neg.s32 %r0, 4", -4_i32 as u32),
        ("dp4a.s32.u32 %r0, 0xff020304, 0xff010101, 1000", 754),
        ("dp2a.hi.s32.s32 %r0, 0xffff0002, 0x05030000, 0", 1),
    ]);
}

#[test]
fn packed_integers() {
    check(&[
        ("add.s16x2 %r0, 0x7fffffff, 0x00010001", 0x8000_0000),
        ("max.s16x2 %r0, 0xffff0001, 0xfffe0002", 0xFFFF_0002),
        ("max.s16x2.relu %r0, 0xffff0001, 0xfffe0002", 2),
        ("min.s16x2 %r0, 0x80000001, 0x00010002", 0x8000_0001),
        ("min.u16x2 %r0, 0x80000001, 0x00010002", 0x0001_0001),
        ("max.s32.relu %r0, -1, -2", 0),
    ]);
}

#[test]
fn bits() {
    check(&[
        ("lop3.b32 %r0, 0xf0, 0xcc, 0xaa, 0x8e", 0x8E),
        ("shl.b32 %r0, 1, 32", 0),
        ("shr.s32 %r0, -8, 99", u32::MAX),
        ("shr.u16 %h0, -1, 8; cvt.u32.u16 %r0, %h0", 0xFF),
        ("shf.l.wrap.b32 %r0, 0xa0000000, 1, 36", 0x1A),
        ("shf.r.clamp.b32 %r0, 1, 2, 36", 2),
        ("prmt.b32 %r0, 0x33221100, 0x77665544, 0x5140", 0x5511_4400),
        ("prmt.b32 %r0, 0x00007f80, 0, 0x9180", 0x007F_FF80),
        ("bfe.u32 %r0, 0xabcd, 4, 8", 0xBC),
        ("bfe.s32 %r0, 0xabcd, 4, 8", 0xFFFF_FFBC),
        ("bfe.s32 %r0, 0x80000000, 28, 8", 0xFFFF_FFF8),
        ("bfi.b32 %r0, 0xff5, 0xabcd, 4, 4", 0xAB5D),
        ("popc.b64 %r0, -1", 64),
        ("clz.b32 %r0, 0", 32),
        ("brev.b32 %r0, 3", 0xC000_0000),
        ("bfind.s32 %r0, -5", 2),
        ("bfind.shiftamt.u32 %r0, 1", 31),
        ("mov.b32 %r0, {-2, 1}", 0x0001_FFFE),
    ]);
    check_lanes(8, "prmt.b32 %r0, 0x03020100, 0x07060504, %t;", |lane| lane);
}

#[test]
fn comparisons() {
    check(&[
        ("setp.lt.s32 %p0, -1, 0; selp.u32 %r0, 1, 2, %p0", 1),
        ("setp.lo.u32 %p0, -1, 0; selp.u32 %r0, 1, 2, %p0", 2),
        ("setp.gt.u64 %p0, 0x100000000, 1; selp.u32 %r0, 1, 2, %p0", 1),
        ("mov.pred %p2, 0; setp.eq.and.s32 %p0|%p1, 1, 2, !%p2; selp.u32 %r0, 1, 2, %p1", 1),
        ("mov.pred %p0, 1; not.pred %p0, %p0; mov.u32 %r0, 1; @!%p0 mov.u32 %r0, 2", 2),
        ("set.gt.f16x2.f16x2 %r0, 0x40003c00, 0x3c004000", 0x3C00_0000),
        ("set.geu.u32.f16x2 %r0, 0x00007fff, 0x3c003c00", 0xFFFF),
        ("setp.ne.f16 %p0, 0x7fff, 0; selp.u32 %r0, 1, 2, %p0", 2),
    ]);
}

#[test]
fn halves() {
    check(&[
        // 2048 + 1 and 2048 + 3 are ties, and go to the even neighbour.
        ("add.f16x2 %r0, 0x68006800, 0x3c004200", 0x6800_6802),
        ("add.f16x2 %r0, 0x7bff0001, 0x7bff0001", 0x7C00_0002),
        ("sub.f16x2 %r0, 0x7c003c00, 0x7c004000", 0x7FFF_BC00),
        ("mul.sat.f16x2 %r0, 0x40004000, 0x4000c000", 0x3C00_0000),
        // 3 × 683 = 2049 is a tie, which the smallest half breaks either way although a single would lose it.
        ("fma.rn.f16x2 %r0, 0x42004200, 0x61566156, 0x00018001", 0x6801_6800),
        ("fma.rn.relu.f16x2 %r0, 0x3c003c00, 0xc0004000, 0x3c003c00", 0x4200),
        ("max.f16x2 %r0, 0x7fff8000, 0xbc000000", 0xBC00_0000),
        ("min.f16x2 %r0, 0xc0000000, 0xbc008000", 0xC000_8000),
        ("max.NaN.f16x2 %r0, 0x7e003c00, 0x3c004000", 0x7FFF_4000),
        ("neg.f16x2 %r0, 0x3c00bc00", 0xBC00_3C00),
    ]);
}

#[test]
fn conversions() {
    check(&[
        ("cvt.s32.s8 %r0, 0x180", -128_i32 as u32),
        ("cvt.sat.u8.s32 %r0, 300", 255),
        ("cvt.s64.s32 %d0, 0x80000000; mov.b64 {_, %r0}, %d0", u32::MAX),
        ("cvt.rn.f16.s32 %h0, -2051; cvt.rni.s32.f16 %r0, %h0", -2052_i32 as u32),
        ("cvt.rni.s32.f32 %r0, 0f40200000", 2),
        ("cvt.rzi.s16.f16 %h0, 0x7c00; cvt.s32.s16 %r0, %h0", 32767),
        ("cvt.rn.f16x2.f32 %r0, 0f3f800000, 0f40000000", 0x3C00_4000),
        ("cvt.f32.f16 %r1, 0x3c00; add.f32 %r0, %r1, %r1", 0x4000_0000),
    ]);
}

#[test]
fn memory() {
    check(&[
        ("st.shared.v4.u32 [tile], {1, 2, 3, 4}; ld.shared.v2.u32 {%r1, %r0}, [tile+8]", 4),
        ("st.local.u16 [stack], 0x8001; ld.local.s8 %r0, [stack+1]", -128_i32 as u32),
        ("cvta.shared.u64 %d0, tile; st.u32 [%d0+4], 9; ld.shared.u32 %r0, [tile+4]", 9),
        ("cvta.local.u64 %d0, stack; add.u64 %d0, %d0, 8; st.u32 [%d0+-4], 9; ld.local.u32 %r0, [stack+4]", 9),
        ("ld.const.u32 %r0, [table]", 0x107),
        ("st.u32 [%mine], -5; red.global.max.s32 [%mine], 3; atom.cas.b32 %r0, [%mine], 3, 4", 3),
        ("mov.u32 %r0, 1; { .reg .b32 %r0; mov.u32 %r0, 2; }", 1),
    ]);
}

#[test]
fn warps() {
    check_lanes(32, "shfl.sync.up.b32 %r0, %t, 1, 0x1800, -1;", |t| if t % 8 == 0 { t } else { t - 1 });
    check_lanes(32, "shfl.sync.down.b32 %r1|%p0, %t, 2, 0x101f, -1; selp.u32 %r0, %r1, 99, %p0;", |t| {
        if t % 16 < 14 { t + 2 } else { 99 }
    });
    check_lanes(32, "shfl.sync.bfly.b32 %r0, %t, 4, 0x1c1f, -1;", |t| t & !4);
    check_lanes(64, "shfl.sync.idx.b32 %r0, %t, 9, 0x181f, -1;", |t| t / 8 * 8 + 1);
    check_lanes(32, "setp.lt.u32 %p0, %t, 3; vote.sync.ballot.b32 %r0, !%p0, -1;", |_| !7);
    check_lanes(64, "setp.lt.u32 %p0, %t, 35; vote.sync.all.pred %p1, %p0, -1; selp.u32 %r0, 1, 0, %p1;", |t| {
        (t < 32).into()
    });
    check_lanes(32, "and.b32 %r1, %t, 16; shl.b32 %r1, 0xffff, %r1; redux.sync.max.s32 %r0, %t, %r1;", |t| t | 15);
    check_lanes(40, "setp.lt.u32 %p0, %t, 35; bar.red.popc.u32 %r0, 0, %p0;", |_| 35);
}

#[test]
fn lanes_diverge_and_reconverge() {
    let triangle = "mov.u32 %r0, 0; mov.u32 %r1, %t;
        again: add.u32 %r0, %r0, %r1; sub.s32 %r1, %r1, 1; setp.gt.s32 %p0, %r1, 0; @%p0 bra again;
        shfl.sync.bfly.b32 %r0, %r0, 1, 31, -1;";
    check_lanes(64, triangle, |t| (t ^ 1) * ((t ^ 1) + 1) / 2);
    let late_block = "mov.u32 %r1, 1; setp.eq.u32 %p0, %t, 5; @%p0 bra late;
        join: shfl.sync.idx.b32 %r0, %r1, 5, 31, -1; bra done;
        late: mov.u32 %r1, 7; bra join; done:";
    check_lanes(32, late_block, |_| 7);
    let switch = "mov.u32 %r0, 0; cases: .branchtargets zero, one; brx.idx %t, cases; zero: mov.u32 %r0, 5; one:";
    check_lanes(2, switch, |t| 5 - 5 * t);
}
