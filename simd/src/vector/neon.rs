//! The kernels' vector operations in NEON, which every aarch64 CPU has.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Lane, Simd, SimdJob};

/// Calls intrinsics.
macro_rules! checked {
    ($($body:tt)*) => {
        // SAFETY: this module is compiled only for targets with NEON, and none of the instructions touches memory.
        unsafe { $($body)* }
    };
}

/// The methods that are one instruction for each lane width.
macro_rules! arithmetic {
    ($($name:ident: $for8:ident $for16:ident $for32:ident,)*) => {$(
        #[inline(always)]
        fn $name<L: Lane>(self, a: uint8x16_t, b: uint8x16_t) -> uint8x16_t {
            checked!(match L::BYTES {
                1 => cast($for8(cast(a), cast(b))),
                2 => cast($for16(cast(a), cast(b))),
                _ => cast($for32(cast(a), cast(b))),
            })
        }
    )*};
}

/// The NEON instruction set.
#[derive(Clone, Copy, Debug)]
pub struct Neon;

impl Neon {
    #[inline(never)]
    pub fn run<J: SimdJob>(self, job: J) -> J::Output {
        job.run(self)
    }
}

impl Simd for Neon {
    type Vector = uint8x16_t;
    type Codes = uint8x16_t;
    const REGISTERS: usize = 32;

    arithmetic! {
        add: vaddq_s8 vaddq_s16 vaddq_s32,
        sub: vsubq_s8 vsubq_s16 vsubq_s32,
        sub_floor: vqsubq_u8 vqsubq_u16 vqsubq_u32,
        max: vmaxq_s8 vmaxq_s16 vmaxq_s32,
    }

    #[inline(always)]
    fn splat<L: Lane>(self, value: L) -> uint8x16_t {
        let value: i32 = value.into();
        checked!(match L::BYTES {
            1 => cast(vdupq_n_s8(value as i8)),
            2 => cast(vdupq_n_s16(value as i16)),
            _ => cast(vdupq_n_s32(value)),
        })
    }

    #[inline(always)]
    fn high_byte<L: Lane>(self, a: uint8x16_t) -> uint8x16_t {
        checked!(match L::BYTES {
            1 => a,
            2 => cast(vshrq_n_s16::<8>(cast(a))),
            _ => cast(vshrq_n_s32::<24>(cast(a))),
        })
    }

    #[inline(always)]
    fn codes(self, bytes: uint8x16_t) -> uint8x16_t {
        bytes
    }

    /// One instruction reads both halves of the table.
    #[inline(always)]
    fn lookup(self, [low, high]: [uint8x16_t; 2], codes: uint8x16_t) -> uint8x16_t {
        checked!(vqtbl2q_u8(uint8x16x2_t(low, high), codes))
    }

    #[inline(always)]
    fn zip(self, a: uint8x16_t, b: uint8x16_t) -> [uint8x16_t; 2] {
        checked!([vzip1q_u8(a, b), vzip2q_u8(a, b)])
    }

    #[inline(always)]
    fn join(self, blocks: [&[u8; 16]; 4]) -> uint8x16_t {
        cast(*blocks[0])
    }

    #[inline(always)]
    fn shift_up(self, a: uint8x16_t, bytes: usize) -> uint8x16_t {
        let zero = self.splat(0_i8);
        checked!(match bytes {
            1 => vextq_u8::<15>(zero, a),
            2 => vextq_u8::<14>(zero, a),
            4 => vextq_u8::<12>(zero, a),
            _ => vextq_u8::<8>(zero, a),
        })
    }
}
