//! Decodes arithmetic on halves (`f16`) and singles (`f32`), rounded to nearest even.
//!
//! Halves are computed in single precision and then rounded. That rounds one sum or product correctly, since a
//! single's 24 bits of precision are at least 2 × 11 + 2, where a half has 11. A fused multiply-add needs
//! [`add_to_odd`].

use std::array::from_fn;

use half::slice::{HalfBitsSliceExt, HalfFloatSliceExt};

use super::lanewise::{Operands, halves, narrow, rows};
use super::{PtxDecodeResult, StatementReader, unknown};
use crate::program::{InstructionFn, RegisterRow};
use crate::ptx::OperandType;

const HALF_NAN: u16 = 0x7FFF;
const HALF_INFINITY: i16 = 0x7C00;
const HALF_ONE: i16 = 0x3C00;
const SINGLE_NAN: u32 = 0x7FFF_FFFF;

pub fn decode(reader: &mut StatementReader, ty: OperandType) -> PtxDecodeResult<InstructionFn> {
    match ty.bits {
        16 => half(reader),
        32 => single(reader),
        _ => unknown(),
    }
}

/// The value of a half or a single in the low bits of a register.
#[inline]
pub fn value(ty: OperandType, bits: u32) -> f32 {
    if ty.bits == 16 { half::f16::from_bits(bits as u16).to_f32() } else { f32::from_bits(bits) }
}

/// The bits of a single, with every NaN in PTX's canonical form.
pub fn single_bits(value: f32) -> u32 {
    if value.is_nan() { SINGLE_NAN } else { value.to_bits() }
}

/// The range that `.sat` or `.relu` clamps a half to, and what replaces a NaN. It works on the bits, since those of
/// positive halves order as integers.
#[derive(Clone, Copy)]
pub struct HalfClamp {
    low: i16,
    high: i16,
    nan: u16,
}

impl HalfClamp {
    pub fn read(reader: &mut StatementReader, may_relu: bool) -> PtxDecodeResult<Self> {
        Ok(if reader.flag("sat") {
            Self { low: 0, high: HALF_ONE, nan: 0 }
        } else {
            let relu = may_relu && reader.flag_since("relu", 80)?;
            Self { low: if relu { 0 } else { i16::MIN }, high: i16::MAX, nan: HALF_NAN }
        })
    }

    #[inline]
    pub fn apply(self, bits: u16) -> u16 {
        if is_nan(bits) { self.nan } else { (bits as i16).max(self.low).min(self.high) as u16 }
    }
}

#[inline]
fn is_nan(half: u16) -> bool {
    (half & 0x7FFF) as i16 > HALF_INFINITY
}

/// Decodes arithmetic on `f16` and `f16x2`. Both are computed as pairs, since the bits above an `f16` are arbitrary.
fn half(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    reader.needs(53)?;
    let name = reader.name;
    match name {
        "neg" => return Ok(halves(reader.operands()?, |[a]| a ^ 0x8000)),
        "abs" => return Ok(halves(reader.operands()?, |[a]| a & 0x7FFF)),
        "min" | "max" => return half_extreme(reader),
        _ => {}
    }
    let nearest = reader.flag("rn");
    let clamp = HalfClamp::read(reader, name == "fma")?;
    Ok(match name {
        "add" => rounded(reader.operands()?, clamp, |[a, b]| a + b),
        "sub" => rounded(reader.operands()?, clamp, |[a, b]| a - b),
        "mul" => rounded(reader.operands()?, clamp, |[a, b]| a * b),
        "fma" if nearest => rounded(reader.operands()?, clamp, |[a, b, c]| add_to_odd(a * b, c)),
        _ => return unknown(),
    })
}

/// Decodes `min` and `max` of halves.
fn half_extreme(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    reader.needs(80)?;
    let keep_nan = reader.flag("NaN");
    let minimum = reader.name == "min";
    // Orders halves as integers, with -0 below +0.
    let key = |half: u16| half as i16 ^ (half as i16 >> 15 & 0x7FFF);
    Ok(halves(reader.operands()?, move |[a, b]| {
        let take_b = is_nan(a) | !is_nan(b) & ((key(a) < key(b)) != minimum);
        let chosen = if take_b { b } else { a };
        if is_nan(chosen) | keep_nan & (is_nan(a) | is_nan(b)) { HALF_NAN } else { chosen }
    }))
}

/// Applies `f` in single precision to both halves of each register, then rounds and clamps the results.
fn rounded<const N: usize>(
    operands: Operands<N>,
    clamp: HalfClamp,
    f: impl Fn([f32; N]) -> f32 + Send + Sync + 'static,
) -> InstructionFn {
    rows(operands, move |rows| {
        let mut sources = [[0.0; 64]; N];
        for (source, row) in sources.iter_mut().zip(rows) {
            widen(row, source);
        }
        let mut results = [0.0; 64];
        for (half, result) in results.iter_mut().enumerate() {
            *result = f(from_fn(|i| sources[i][half]));
        }
        let mut bits = [0; 64];
        round(&results, clamp, &mut bits);
        bytemuck::cast(bits)
    })
}

#[inline]
fn widen(row: &RegisterRow, values: &mut [f32; 64]) {
    bytemuck::cast_slice::<u32, u16>(row).reinterpret_cast::<half::f16>().convert_to_f32_slice(values);
}

#[inline]
fn round(values: &[f32], clamp: HalfClamp, bits: &mut [u16]) {
    bits.reinterpret_cast_mut::<half::f16>().convert_from_f32_slice(values);
    for half in bits {
        *half = clamp.apply(*half);
    }
}

/// Converts whole rows, for speed: before sm_80 every maximum of halves goes through this and [`single_to_half`].
pub fn half_to_single(operands: Operands<1>) -> InstructionFn {
    rows(operands, |[row]| {
        let mut values = [0.0; 64];
        widen(row, &mut values);
        from_fn(|lane| single_bits(values[2 * lane]))
    })
}

pub fn single_to_half(operands: Operands<1>, clamp: HalfClamp) -> InstructionFn {
    rows(operands, move |[row]| {
        let mut bits = [0; 32];
        round(bytemuck::cast_slice(row), clamp, &mut bits);
        from_fn(|lane| bits[lane].into())
    })
}

/// Adds with rounding to odd: an inexact sum becomes the neighbour whose last bit is set. Rounding that to a half gives
/// the same as rounding the exact sum.
#[inline]
fn add_to_odd(a: f32, b: f32) -> f32 {
    let sum = a + b;
    let part = sum - a;
    let error = (a - (sum - part)) + (b - part);
    let inexact = u32::from(error.abs() > 0.0);
    let overshot = (sum.to_bits() ^ error.to_bits()) >> 31 & inexact;
    f32::from_bits(sum.to_bits().wrapping_sub(overshot) | inexact)
}

fn single(reader: &mut StatementReader) -> PtxDecodeResult<InstructionFn> {
    fn lift<const N: usize>(
        operands: Operands<N>,
        f: impl Fn([f32; N]) -> f32 + Send + Sync + 'static,
    ) -> InstructionFn {
        narrow(operands, move |bits| single_bits(f(from_fn(|i| f32::from_bits(bits[i])))))
    }
    let name = reader.name;
    let nearest = !matches!(name, "neg" | "abs" | "min" | "max") && reader.flag("rn");
    Ok(match name {
        "add" => lift(reader.operands()?, |[a, b]| a + b),
        "sub" => lift(reader.operands()?, |[a, b]| a - b),
        "mul" => lift(reader.operands()?, |[a, b]| a * b),
        "div" if nearest => lift(reader.operands()?, |[a, b]| a / b),
        "fma" if nearest => lift(reader.operands()?, |[a, b, c]| a.mul_add(b, c)),
        "neg" => lift(reader.operands()?, |[a]| -a),
        "abs" => lift(reader.operands()?, |[a]| a.abs()),
        "min" | "max" => {
            let minimum = name == "min";
            lift(reader.operands()?, move |[a, b]| {
                if a.is_nan() | !b.is_nan() & (a.total_cmp(&b).is_lt() != minimum) { b } else { a }
            })
        }
        _ => return unknown(),
    })
}
