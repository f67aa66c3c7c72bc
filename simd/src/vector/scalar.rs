//! The kernels' vector operations on 16 bytes in plain Rust: the fallback that every CPU can run.

use bytemuck::cast;

use super::{Lane, Simd, SimdJob};

type ScalarVector = [u8; 16];

/// The level that needs no vector instructions.
#[derive(Clone, Copy, Debug)]
pub struct Scalar;

impl Scalar {
    #[inline(never)]
    pub fn run<J: SimdJob>(self, job: J) -> J::Output {
        job.run(self)
    }
}

/// Applies an expression to each pair of lanes.
macro_rules! lanewise {
    (|$a:ident, $b:ident| $value:expr) => {
        match L::BYTES {
            1 => lanewise!([i8; 16], $a, $b, $value),
            2 => lanewise!([i16; 8], $a, $b, $value),
            _ => lanewise!([i32; 4], $a, $b, $value),
        }
    };
    ($lanes:ty, $a:ident, $b:ident, $value:expr) => {{
        let [mut lanes, others]: [$lanes; 2] = [cast($a), cast($b)];
        for lane in 0..lanes.len() {
            let ($a, $b) = (lanes[lane], others[lane]);
            lanes[lane] = $value;
        }
        cast(lanes)
    }};
}

impl Simd for Scalar {
    type Vector = ScalarVector;
    type Codes = ScalarVector;
    const REGISTERS: usize = 16;

    #[inline]
    fn splat<L: Lane>(self, value: L) -> ScalarVector {
        let value: i32 = value.into();
        match L::BYTES {
            1 => cast([value as i8; 16]),
            2 => cast([value as i16; 8]),
            _ => cast([value; 4]),
        }
    }

    #[inline]
    fn add<L: Lane>(self, a: ScalarVector, b: ScalarVector) -> ScalarVector {
        lanewise!(|a, b| a.wrapping_add(b))
    }

    #[inline]
    fn sub<L: Lane>(self, a: ScalarVector, b: ScalarVector) -> ScalarVector {
        lanewise!(|a, b| a.wrapping_sub(b))
    }

    #[inline]
    fn sub_floor<L: Lane>(self, a: ScalarVector, b: ScalarVector) -> ScalarVector {
        lanewise!(|a, b| a.max(b).wrapping_sub(b))
    }

    #[inline]
    fn max<L: Lane>(self, a: ScalarVector, b: ScalarVector) -> ScalarVector {
        lanewise!(|a, b| a.max(b))
    }

    #[inline]
    fn high_byte<L: Lane>(self, a: ScalarVector) -> ScalarVector {
        match L::BYTES {
            1 => a,
            2 => cast(cast::<_, [i16; 8]>(a).map(|lane| lane >> 8)),
            _ => cast(cast::<_, [i32; 4]>(a).map(|lane| lane >> 24)),
        }
    }

    #[inline]
    fn codes(self, bytes: ScalarVector) -> ScalarVector {
        bytes
    }

    /// If this were inlined into every kernel, the scalar level would take longer to compile than all other levels.
    #[inline(never)]
    fn lookup(self, table: [ScalarVector; 2], codes: ScalarVector) -> ScalarVector {
        codes.map(|code| table.as_flattened()[usize::from(code) % 32])
    }

    #[inline(never)]
    fn zip(self, a: ScalarVector, b: ScalarVector) -> [ScalarVector; 2] {
        [0, 8].map(|half| std::array::from_fn(|at| [a, b][at % 2][half + at / 2]))
    }

    #[inline]
    fn join(self, blocks: [&ScalarVector; 4]) -> ScalarVector {
        *blocks[0]
    }

    #[inline]
    fn shift_up(self, a: ScalarVector, bytes: usize) -> ScalarVector {
        (u128::from_le_bytes(a) << (8 * bytes)).to_le_bytes()
    }
}
